import assert from "node:assert/strict";
import { once } from "node:events";
import { after, test } from "node:test";
import { promisify } from "node:util";
import { Code, createClient } from "@connectrpc/connect";
import * as connectNode from "@connectrpc/connect-node";
import { Metadata, credentials, makeClientConstructor, status } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { buildSync } from "esbuild";
import { service as healthService } from "grpc-health-check";
import { Setup, launchBrowser } from "../browser/harness.js";
import { feedService, watchAll } from "./apps/feed-client.js";
import { definitions, descriptor, startConnectServer, startGrpcServer } from "./apps/feed.js";
import { Page } from "./docs.js";
import { Ring, SHORT_MOVES, eventually, numbered, openSite } from "./harness.js";

const guide = new Page("guides/grpc.md");
// In HTTP/1.1 a browser keeps at most six connections to a host, and each watch takes one.
const TENANTS = numbered(5, "tenant-");

const browser = await launchBrowser();
after(() => browser.close());

function grpcClient(t, ring, service) {
  const Client = makeClientConstructor(service, "Client");
  const client = new Client(ring.address, credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  t.after(() => client.close());
  return client;
}

const keyed = (tenant) => Metadata.fromHttp2Headers({ "x-tenant": tenant });

/**
 * Adds and removes a member. Each watch must end as `unavailable` when its tenant moves, and at no other time.
 * `seen` gives the members and errors that each tenant's watch has had.
 */
async function assertWatchesFollow(ring, seen) {
  const expected = TENANTS.map(() => []);
  async function follow() {
    const before = expected.flat().length;
    for (const [index, owner] of ring.owners(TENANTS).entries()) {
      const last = expected[index].at(-1);
      if (last !== owner) expected[index].push(...(last ? ["unavailable", owner] : [owner]));
    }
    assert.ok(expected.flat().length > before, "no tenant moved");
    await eventually(async () => assert.deepEqual(await seen(), expected));
  }
  await follow();
  await ring.add();
  await follow();
  await ring.remove(expected[0].at(-1));
  await follow();
  assert.ok(
    expected.some((events) => events.length === 1),
    "every tenant moved",
  );
}

test("a call goes by the key in its metadata, and one without is refused", async (t) => {
  const ring = await new Ring(t, guide, startGrpcServer).start();
  const client = grpcClient(t, ring, definitions["guide.Feed"]);
  const get = promisify(client.Get.bind(client));
  const tenants = numbered(30, "tenant-");
  for (const change of [() => {}, () => ring.add(), () => ring.remove("feed-0")]) {
    await change();
    const members = await Promise.all(tenants.map(async (tenant) => (await get({}, keyed(tenant))).member));
    assert.deepEqual(members, ring.owners(tenants));
  }
  await assert.rejects(get({}), { code: status.INVALID_ARGUMENT, details: /x-tenant/i });
});

test("health checks and reflection need no key", async (t) => {
  const ring = await new Ring(t, guide, startGrpcServer).start();
  const health = grpcClient(t, ring, healthService);
  const check = promisify(health.Check.bind(health));
  assert.equal((await check({ service: "" })).status, "SERVING");

  ring.apps.get(ring.owners(["acme"])[0]).health.setStatus("", "NOT_SERVING");
  for (let count = 0; count < 10; count++) {
    assert.equal((await check({ service: "" }, keyed("acme"))).status, "NOT_SERVING");
  }
  const watch = health.Watch({ service: "absent" }).on("error", () => {});
  assert.equal((await once(watch, "data"))[0].status, "SERVICE_UNKNOWN");
  watch.cancel();

  for (const version of ["v1", "v1alpha"]) {
    const proto = loadSync(`node_modules/@grpc/reflection/build/proto/grpc/reflection/${version}/reflection.proto`);
    const call = grpcClient(t, ring, proto[`grpc.reflection.${version}.ServerReflection`]).ServerReflectionInfo();
    call.write({ listServices: "*" });
    call.end({ fileContainingSymbol: "guide.Feed" });
    const [list, file] = await call.toArray();
    assert.deepEqual(list.listServicesResponse.service, [{ name: "guide.Feed" }]);
    assert.match(file.fileDescriptorResponse.fileDescriptorProto.join(), /Watch/);
  }
});

/** Watches a tenant, and again after each `UNAVAILABLE`. The list fills with each event's member and each error. */
function watchWithGrpc(client, tenant, signal, seen = []) {
  client
    .Watch({}, keyed(tenant))
    .on("data", ({ member }) => seen.push(member))
    .on("error", ({ code, message }) => {
      seen.push(code === status.UNAVAILABLE ? "unavailable" : message);
      if (code === status.UNAVAILABLE && !signal.aborted) watchWithGrpc(client, tenant, signal, seen);
    });
  return seen;
}

/** Call it before a ring starts, so that the watches stop before the router does. */
function untilTheEnd(t) {
  const stop = new AbortController();
  t.after(() => stop.abort());
  return stop.signal;
}

test("grpc-js: a watch follows its key", async (t) => {
  const signal = untilTheEnd(t);
  const ring = await new Ring(t, guide, startGrpcServer).start();
  const client = grpcClient(t, ring, definitions["guide.Feed"]);
  const seen = TENANTS.map((tenant) => watchWithGrpc(client, tenant, signal));
  await assertWatchesFollow(ring, () => seen);
});

test("grpc-js: while an owner is down, a new watch fails over and later returns, and an open one stays", async (t) => {
  const signal = untilTheEnd(t);
  const ring = await new Ring(t, guide, startGrpcServer).start();
  const client = grpcClient(t, ring, definitions["guide.Feed"]);
  const [owner] = ring.owners(["acme"]);
  const earlier = watchWithGrpc(client, "acme", signal);
  await eventually(() => assert.deepEqual(earlier, [owner]));

  await ring.update(owner, { state: "unavailable" });
  const later = watchWithGrpc(client, "acme", signal);
  await eventually(() => assert.ok(ring.members.includes(later[0]) && later[0] !== owner));
  await ring.update(owner, { state: "ready" });
  await eventually(() => assert.deepEqual(later.slice(1), ["unavailable", owner]));
  assert.deepEqual(earlier, [owner]);
});

test("grpc-js: a watch that has sent nothing ends at --move-limit", async (t) => {
  const ring = await new Ring(t, guide, startGrpcServer).start(...SHORT_MOVES);
  const [owner] = ring.owners(["acme"]);
  const failure = once(grpcClient(t, ring, definitions["guide.Feed"]).Watch({ quiet: true }, keyed("acme")), "error");
  await eventually(() => assert.equal(ring.apps.get(owner).watches.length, 1));
  await ring.remove(owner);
  assert.equal((await failure)[0].code, status.UNAVAILABLE);
});

const [{ text: WEB_SCRIPT }] = buildSync({
  stdin: {
    contents: 'export * from "@connectrpc/connect-web"; export * from "./apps/feed-client.js";',
    resolveDir: ".",
  },
  bundle: true,
  globalName: "app",
  write: false,
}).outputFiles;

for (const [protocol, factory] of [
  ["gRPC-Web", "createGrpcWebTransport"],
  ["Connect", "createConnectTransport"],
]) {
  for (const httpVersion of ["1.1", "2"]) {
    test(`${protocol} over HTTP/${httpVersion}: a watch follows its key`, async (t) => {
      const signal = untilTheEnd(t);
      const ring = await new Ring(t, guide, startConnectServer).start();
      const transport = connectNode[factory]({ baseUrl: ring.url, httpVersion });
      const seen = watchAll(transport, descriptor, TENANTS, signal);
      await assertWatchesFollow(ring, () => seen);
    });
  }

  test(`${protocol}: a call with no key is refused, and a watch that has sent nothing ends at --move-limit`, async (t) => {
    const ring = await new Ring(t, guide, startConnectServer).start(...SHORT_MOVES);
    const client = createClient(
      feedService(descriptor),
      connectNode[factory]({ baseUrl: ring.url, httpVersion: "1.1" }),
    );
    const firstEvent = async (...args) => {
      for await (const event of client.watch(...args)) return event;
    };
    await assert.rejects(client.get({}), { code: Code.InvalidArgument, message: /x-tenant/i });
    await assert.rejects(firstEvent({}), { code: Code.InvalidArgument, message: /x-tenant/i });

    const [owner] = ring.owners(["acme"]);
    const failure = firstEvent({ quiet: true }, { headers: { "X-Tenant": "acme" } }).catch((error) => error);
    await eventually(() => assert.equal(ring.apps.get(owner).watches.length, 1));
    await ring.remove(owner);
    assert.equal((await failure).code, Code.Unavailable);
  });

  test(`${protocol} in a browser on another site: the preflight passes, and a watch follows its key`, async (t) => {
    const ring = await new Ring(t, guide, startConnectServer).start();
    const page = await openSite(t, browser, WEB_SCRIPT);
    await page.evaluate(
      ([factory, baseUrl, ...rest]) =>
        void (window.seen = window.app.watchAll(window.app[factory]({ baseUrl }), ...rest)),
      [factory, ring.url, descriptor, TENANTS],
    );
    await assertWatchesFollow(ring, () => page.evaluate(() => window.seen));

    const [preflight] = [...ring.apps.values()].flatMap(({ preflights }) => preflights);
    assert.match(preflight["access-control-request-headers"], /x-tenant/);
    assert.equal(preflight["x-tenant"], undefined);
  });
}

test("a browser's preflight passes under the setting `key` too", async (t) => {
  const { address, preflights } = await startConnectServer(t, "cache-0");
  const setup = new Setup(t, address);
  setup.write({ settings: { key: { header: "X-Tenant" } }, members: [{ name: "cache-0", protocol: "http2" }] });
  await setup.start();
  const page = await openSite(t, browser, WEB_SCRIPT);
  const call = (key) =>
    page.evaluate(
      async ([url, headers]) => (await fetch(url, { method: "POST", headers, body: "{}" })).json(),
      [`http://${setup.listen}/guide.Feed/Get`, { "Content-Type": "application/json", ...key }],
    );
  assert.deepEqual(await call({ "X-Tenant": "acme" }), { member: "cache-0" });
  assert.equal(preflights.length, 1);
  // The router's own answer has no CORS headers.
  await assert.rejects(call({}), /Failed to fetch/);
});
