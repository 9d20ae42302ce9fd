import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { parse } from "yaml";
import { Setup, startMember } from "../browser/harness.js";
import { Page } from "./docs.js";
import { ringSections, send, startProgram, temporaryFolder } from "./harness.js";

const page = new Page("guides/migrating.md");
const COUNT = 120;
const WEIGHTS = [1, 2, 1, 3, 1];
const VALUES = ["plain", "Mixed.Case", "a=b", "a:b/c"];

/** Values that proxies may read differently, by the source that reads them. Only a row's stated exception may differ. */
const AWKWARD = {
  path: ["/a//b", "/a/../b"],
  query: ["a%20b", "a+b"],
  cookie: ['"a"'],
  host: ["example."],
};

/** A request in which every source has a value that depends on the number. */
function sample(number, values = {}) {
  const value = VALUES[number % VALUES.length];
  const { path = "/caf%C3%A9+bar", query = value, cookie = value, host = "example" } = values;
  return {
    path: `${path}/${number}?bedroom=1&room=${number}${query}&page=2`,
    localAddress: `127.0.0.${1 + number}`,
    headers: {
      Host: `Site-${number}.${host}${number % 2 ? ":8080" : ""}`,
      "X-User": `${value} ${number}`,
      Cookie: `xsid=1; sid=${cookie.replace(/\w/, `$&${number}`)}; sid=other`,
    },
  };
}

function startNginx(t, members, balancing) {
  const folder = temporaryFolder(t);
  const servers = members.map(({ address, weight }) => `server ${address} weight=${weight};`);
  const paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((use) => `${use}_temp_path ${folder};`);
  return startProgram(t, (port) => {
    const config = `daemon off; master_process off; pid nginx.pid; events {}
      http {
        access_log off; ${paths.join(" ")}
        upstream members { ${balancing}; ${servers.join(" ")} }
        server { listen 127.0.0.1:${port}; location / { proxy_pass http://members; } }
      }`;
    writeFileSync(join(folder, "nginx.conf"), config);
    return ["nginx", "-e", "stderr", "-p", folder, "-c", "nginx.conf"];
  });
}

function startEnvoy(t, members, policies) {
  const socket = (port) => ({ socket_address: { address: "127.0.0.1", port_value: Number(port) } });
  const filter = (name, type, fields) => {
    return { name, typed_config: { "@type": `type.googleapis.com/envoy.extensions.filters.${type}`, ...fields } };
  };
  const lb_endpoints = members.map(({ address, weight }) => {
    return { endpoint: { address: socket(address.split(":")[1]) }, load_balancing_weight: weight };
  });
  const load_assignment = { cluster_name: "all", endpoints: [{ lb_endpoints }] };
  const clusters = [{ name: "all", lb_policy: "MAGLEV", load_assignment }];
  const routes = [{ match: { prefix: "/" }, route: { cluster: "all", hash_policy: policies } }];
  const manager = filter("http", "network.http_connection_manager.v3.HttpConnectionManager", {
    stat_prefix: "test",
    route_config: { virtual_hosts: [{ name: "all", domains: ["*"], routes }] },
    http_filters: [filter("router", "http.router.v3.Router")],
  });
  return startProgram(t, (port) => {
    const listeners = [{ address: socket(port), filter_chains: [{ filters: [manager] }] }];
    const config = JSON.stringify({ static_resources: { listeners, clusters } });
    return ["envoy", "--config-yaml", config, "--concurrency", "1", "--disable-hot-restart", "-l", "error"];
  });
}

function startHaproxy(t, members, cookie) {
  const file = join(temporaryFolder(t), "haproxy.cfg");
  const servers = members.map(({ name, address }) => `server ${name} ${address} cookie ${name}`);
  return startProgram(t, (port) => {
    writeFileSync(file, ["listen members", "mode http", `bind 127.0.0.1:${port}`, cookie, ...servers, ""].join("\n"));
    return ["haproxy", "-db", "-f", file];
  });
}

/** Starts a proxy and a router for the same members, and gives their addresses. */
async function startBoth(t, startProxy, config, spec) {
  const members = [];
  for (const [number, weight] of WEIGHTS.entries()) {
    const name = `cache-${number}`;
    members.push({ name, weight, address: await startMember(t, (_, response) => response.end(name)) });
  }
  const proxy = await startProxy(t, members, config);
  const router = new Setup(t, "");
  router.write({ ...ringSections(spec), members });
  await router.start();
  return [proxy, router.listen];
}

/** Gives a function that counts the requests that the proxy and the router send to different members. */
async function compare(t, startProxy, config, settings, keys) {
  const addresses = await startBoth(t, startProxy, config, { ...settings, routing: { keys } });
  return async (values, request = sample) => {
    const answers = [];
    for (let number = 0; number < COUNT; number++) {
      const pair = await Promise.all(addresses.map((address) => send(address, request(number, values))));
      for (const { status, body } of pair) assert.equal(status, 200, body);
      answers.push(pair.map(({ body }) => body));
    }
    assert.ok(new Set(answers.map(([, ours]) => ours)).size > 1, "the samples all have one key");
    return answers.filter(([theirs, ours]) => theirs !== ours).length;
  };
}

const code = (cell) => cell.slice(1, -1);
const NGINX = parse(page.blocks("yaml")[0]).settings;
const ENVOY = page.objects("HashRing")[0].spec;

for (const [heading, startProxy, settings, config] of [
  ["nginx's key", startNginx, NGINX, (key) => `hash ${key} consistent`],
  ["Envoy's `hash_policy`", startEnvoy, ENVOY, (policy) => [parse(policy)]],
]) {
  for (const [theirs, ours, verdict] of page.table(heading)) {
    test(`${heading} ${theirs} as ${ours}: ${verdict}`, async (t) => {
      const source = parse(code(ours));
      const differences = await compare(t, startProxy, config(code(theirs)), settings, [source]);
      if (verdict.startsWith("No")) return assert.ok((await differences()) > COUNT / 2);

      assert.equal(await differences(), 0);
      const exception = verdict.startsWith("Except") && (source.request ?? Object.keys(source)[0]);
      for (const [part, values] of Object.entries(AWKWARD)) {
        for (const value of values) assert.equal((await differences({ [part]: value })) > 0, part === exception, value);
      }
    });
  }
}

test("nginx's plain `hash` keeps no owners", async (t) => {
  const differences = await compare(t, startNginx, "hash $http_x_user", NGINX, [{ header: "X-User" }]);
  assert.ok((await differences()) > COUNT / 2);
});

test("Envoy's terminal policies are a list of sources", async (t) => {
  const policies = [{ header: { header_name: "X-User" } }, { cookie: { name: "sid" } }];
  const keys = [{ header: "X-User" }, { cookie: "sid" }];
  const terminal = policies.map((policy) => ({ ...policy, terminal: true }));
  const differences = await compare(t, startEnvoy, terminal, ENVOY, keys);
  assert.equal(await differences(), 0);
  assert.equal(await differences({}, (number) => ({ headers: { Cookie: `sid=${number}` } })), 0);
  assert.ok((await (await compare(t, startEnvoy, policies, ENVOY, keys))()) > COUNT / 2);
});

test("HAProxy and the router follow each other's session cookies", async (t) => {
  const [theirs, ours] = page
    .table("HAProxy")
    .find(([setting]) => setting.startsWith("`cookie "))
    .map(code);
  const routing = { sessions: parse(ours)["routing.sessions"] };
  const addresses = await startBoth(t, startHaproxy, theirs, { routing });
  for (const [first, second] of [addresses, addresses.toReversed()]) {
    for (let number = 0; number < COUNT; number++) {
      const { headers, body } = await send(first, {});
      const [Cookie] = headers["set-cookie"][0].split(";");
      assert.equal((await send(second, { headers: { Cookie } })).body, body);
    }
  }
});
