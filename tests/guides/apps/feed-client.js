// A connect-es client of feed.proto, for Node and for the browser.

import { create, createFileRegistry, fromBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError, createClient } from "@connectrpc/connect";

/** @param {number[]} descriptor */
export function feedService(descriptor) {
  const file = fromBinary(FileDescriptorProtoSchema, Uint8Array.from(descriptor));
  // Unlike protoc, proto-loader leaves these out.
  for (const field of file.messageType.flatMap((message) => message.field)) field.jsonName = field.name;
  const registry = createFileRegistry(create(FileDescriptorSetSchema, { file: [file] }));
  return /** @type {import("@bufbuild/protobuf").DescService} */ (registry.getService("guide.Feed"));
}

/**
 * Watches each tenant, and again after each `unavailable`. The lists that it gives fill with each event's member and
 * each error's code.
 * @param {import("@connectrpc/connect").Transport} transport
 * @param {number[]} descriptor
 * @param {string[]} tenants
 * @param {AbortSignal} [signal]
 */
export function watchAll(transport, descriptor, tenants, signal) {
  /** @type {any} */
  const client = createClient(feedService(descriptor), transport);
  return tenants.map((tenant) => {
    /** @type {string[]} */
    const seen = [];
    const watch = async () => {
      try {
        for await (const event of client.watch({}, { headers: { "X-Tenant": tenant }, signal }))
          seen.push(event.member);
        seen.push("ended");
      } catch (error) {
        const { code, message } = ConnectError.from(error);
        seen.push(code === Code.Unavailable ? "unavailable" : message);
        if (code === Code.Unavailable && !signal?.aborted) watch();
      }
    };
    watch();
    return seen;
  });
}
