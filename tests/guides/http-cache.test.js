import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { startMember } from "../browser/harness.js";
import { Page } from "./docs.js";
import { Ring, numbered, send, startProgram, temporaryFolder } from "./harness.js";

const guide = new Page("guides/http-cache.md");
const HOST = "shop.example";
const TOKEN = { "X-Purge-Token": "change-me" };

/** An origin that answers with the number of times that it has been asked for the URL, and Varnish in front of it. */
async function startOrigin(t) {
  const fetches = [];
  const address = await startMember(t, (request, response) => {
    const url = request.headers.host + request.url;
    fetches.push(url);
    response.setHeader("Cache-Control", "max-age=3600").end(`${fetches.filter((other) => other === url).length}`);
  });

  async function startVarnish() {
    const folder = temporaryFolder(t);
    const vcl = join(folder, "default.vcl");
    writeFileSync(vcl, guide.blocks("vcl")[0].replace("origin:8080", address));
    const flags = ["-F", "-j", "none", "-T", "none", "-s", "malloc,32m", "-p", "thread_pool_min=10"];
    const command = (port) => ["varnishd", ...flags, "-n", folder, "-f", vcl, "-a", `127.0.0.1:${port}`];
    return { address: await startProgram(t, command) };
  }
  return { fetches, startVarnish };
}

async function get(address, path, headers = {}) {
  const response = await send(address, { path, headers: { host: HOST, ...headers } });
  assert.equal(response.status, 200, response.body);
  return { member: response.headers["x-ring-owner"], version: Number(response.body) };
}

test("each URL is cached once, and a change fetches again only what moved", async (t) => {
  const { fetches, startVarnish } = await startOrigin(t);
  const ring = await new Ring(t, guide, startVarnish).start();
  const paths = [...numbered(30, "/items/"), ...numbered(30, "/search?q=a+b%20c&page=")];
  const urls = [HOST, "blog.example"].flatMap((host) => paths.map((path) => ({ host, path, cachedOn: [] })));

  async function browse() {
    const owners = ring.owners(urls.map(({ host, path }) => `${host}\n${path}`));
    const uncached = urls.filter((url, index) => !url.cachedOn.includes(owners[index]));
    urls.forEach((url, index) => url.cachedOn.push(owners[index]));
    fetches.length = 0;
    for (let round = 0; round < 3; round++) {
      for (const [index, { host, path }] of urls.entries()) {
        assert.equal((await get(ring.address, path, { host })).member, owners[index]);
      }
    }
    assert.deepEqual(
      fetches,
      uncached.map(({ host, path }) => host + path),
    );
    return owners;
  }

  await browse();
  assert.equal(fetches.length, urls.length);
  const newcomer = await ring.add();
  const owners = await browse();
  assert.equal(fetches.length, owners.filter((owner) => owner === newcomer).length);
  await ring.remove("cache-0");
  await browse();
  assert.ok(fetches.length > 0 && fetches.length <= owners.filter((owner) => owner === "cache-0").length);
});

test("a purge reaches the URL's owner, or the member that it names", async (t) => {
  const { startVarnish } = await startOrigin(t);
  const ring = await new Ring(t, guide, startVarnish).start();
  const version = async () => (await get(ring.address, "/logo.png")).version;
  const purge = (headers) => {
    return send(ring.address, { method: "PURGE", path: "/logo.png", headers: { host: HOST, ...headers } });
  };

  const { member: owner } = await get(ring.address, "/logo.png");
  assert.equal((await purge({})).status, 403);
  assert.equal(await version(), 1);
  assert.equal((await purge(TOKEN)).headers["x-ring-owner"], owner);
  assert.equal(await version(), 2);

  // The URL moves away, is purged there, and comes back to a stale copy.
  await ring.update(owner, { weight: 0 });
  assert.equal(await version(), 3);
  await purge(TOKEN);
  assert.equal(await version(), 4);
  await ring.update(owner, { weight: 1 });
  assert.equal(await version(), 2);

  ring.shell(guide.blocks("sh")[0].replace(`https://${HOST}`, `-H 'Host: ${HOST}' ${ring.url}`));
  assert.equal(await version(), 5);
  await ring.remove(owner);
  assert.equal(await version(), 6);

  for (const member of ring.apps.keys()) {
    const { status, headers } = await purge({ ...TOKEN, "X-Ring-Member": member });
    const expected = member === owner ? [404, "unknown-member"] : [200, member];
    assert.deepEqual([status, headers["x-ring-error"] ?? headers["x-ring-owner"]], expected);
  }
});

/** The same paths in every run, where the nth most popular is asked for about 1/n as often as the first. */
function zipfPaths(count, urls) {
  return numbered(count, "draw-").map((seed) => {
    const uniform = createHash("sha256").update(seed).digest().readUInt32BE() / 2 ** 32;
    return `/items/${Math.floor((urls + 1) ** uniform)}`;
  });
}

test("the hit rates beside round robin are those in the manual", async (t) => {
  const { fetches, startVarnish } = await startOrigin(t);
  const ring = await new Ring(t, guide, startVarnish).start();
  await ring.add();
  const addresses = [...ring.apps.values()].map(({ address }) => address);
  const paths = zipfPaths(5000, 1000);

  // Each run has a host of its own, so it starts with nothing cached.
  async function measure(host, addressFor) {
    fetches.length = 0;
    for (const [index, path] of paths.entries()) await get(addressFor(index), path, { host });
    const hitRate = `${(100 * (1 - fetches.length / paths.length)).toFixed(1)}%`;
    return [hitRate, fetches.length.toLocaleString("en"), (fetches.length / new Set(paths).size).toFixed(2)];
  }

  assert.deepEqual(new Page("performance.md").table("Balancing"), [
    ["This ring", ...(await measure("ring.example", () => ring.address))],
    ["Round robin", ...(await measure("turns.example", (index) => addresses[index % addresses.length]))],
  ]);
});
