// The service of feed.proto, served by grpc-js and by connect-es. Each event holds the member's name.

/** @import { TestContext } from "node:test" */
import { once } from "node:events";
import { createServer } from "node:http2";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { cors } from "@connectrpc/connect";
import { connectNodeAdapter } from "@connectrpc/connect-node";
import { Server, ServerCredentials } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { ReflectionService } from "@grpc/reflection";
import { HealthImplementation } from "grpc-health-check";
import { listen } from "../harness.js";
import { feedService } from "./feed-client.js";

/** @type {Record<string, any>} */
export const definitions = loadSync(fileURLToPath(new URL("feed.proto", import.meta.url)));

/** The bytes of the file's descriptor, which connect-es takes in place of generated code. @type {number[]} */
export const descriptor = [...definitions["guide.Event"].fileDescriptorProtos[0]];

/**
 * With the standard health and reflection services.
 * @param {TestContext} t
 * @param {string} member
 */
export async function startGrpcServer(t, member) {
  const server = new Server();
  /** @type {unknown[]} */
  const watches = [];
  server.addService(definitions["guide.Feed"], {
    /** @type {import("@grpc/grpc-js").handleUnaryCall<object, object>} */
    Get: (_, answer) => answer(null, { member }),
    /** @type {import("@grpc/grpc-js").handleServerStreamingCall<{quiet: boolean}, object>} */
    Watch: (call) => {
      watches.push(call);
      if (!call.request.quiet) call.write({ member });
    },
  });
  const health = new HealthImplementation({ "": "SERVING" });
  health.addToServer(server);
  new ReflectionService(definitions).addToServer(server);
  const port = await promisify(server.bindAsync).call(server, "127.0.0.1:0", ServerCredentials.createInsecure());
  t.after(() => server.forceShutdown());
  return { address: `127.0.0.1:${port}`, health, watches };
}

/**
 * Speaks gRPC-Web and Connect, to any origin.
 * @param {TestContext} t
 * @param {string} member
 */
export async function startConnectServer(t, member) {
  /** @type {import("node:http2").IncomingHttpHeaders[]} */
  const preflights = [];
  /** @type {unknown[]} */
  const watches = [];
  /** @type {any} */
  const methods = {
    get: () => ({ member }),
    /** @type {(query: {quiet: boolean}, context: import("@connectrpc/connect").HandlerContext) => AsyncIterable<object>} */
    watch: async function* (query, { signal }) {
      watches.push(query);
      if (!query.quiet) yield { member };
      await once(signal, "abort");
    },
  };
  const handle = connectNodeAdapter({ routes: (router) => router.service(feedService(descriptor), methods) });
  const server = createServer((request, response) => {
    response.setHeader("Access-Control-Allow-Origin", "*");
    response.setHeader("Access-Control-Expose-Headers", cors.exposedHeaders.join());
    if (request.method !== "OPTIONS") return handle(request, response);
    preflights.push(request.headers);
    response.writeHead(204, { "Access-Control-Allow-Headers": [...cors.allowedHeaders, "X-Tenant"].join() }).end();
  });
  t.after(() => server.close());
  return { address: `127.0.0.1:${await listen(server)}`, preflights, watches };
}
