// A guide's HashRing behind a real router, with members that come and go.

/** @import { TestContext } from "node:test" */
/** @import { Page } from "./docs.js" */
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { request } from "node:http";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { Setup, ringward, startMember } from "../browser/harness.js";

/** @typedef {{weight?: number, state?: "ready" | "unavailable"}} MemberFields */

export const PATIENCE_MS = 30_000;

export const SHORT_MOVES = ["--move-grace", "100ms", "--move-limit", "500ms"];

/** @type {(count: number, prefix: string) => string[]} */
export const numbered = (count, prefix) => Array.from({ length: count }, (_, number) => `${prefix}${number}`);

/** Runs the assertions again and again until they hold. @param {() => unknown} check */
export async function eventually(check) {
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > deadline) throw error;
      await sleep(25);
    }
  }
}

/** @param {TestContext} t */
export function temporaryFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), "ringward-guides-"));
  t.after(() => rmSync(folder, { recursive: true, maxRetries: 3 }));
  return folder;
}

/** @param {import("node:net").Server} server */
export async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  return /** @type {import("node:net").AddressInfo} */ (server.address()).port;
}

/**
 * Runs a server that has to be told its port, and gives its address once it listens.
 * @param {TestContext} t
 * @param {(port: number) => string[]} command
 */
export async function startProgram(t, command) {
  const probe = createServer();
  const port = await listen(probe);
  await once(probe.close(), "close");

  const [program, ...args] = command(port);
  const child = spawn(program, args, { stdio: ["ignore", "ignore", "pipe"] });
  let log = "";
  child.stderr.on("data", (chunk) => (log += chunk));
  t.after(() => child.kill() && once(child, "exit"));
  await eventually(async () => {
    const socket = connect(port, "127.0.0.1");
    await once(socket, "connect").catch(() => assert.fail(`${program} did not start:\n${log}`));
    socket.destroy();
  });
  return `127.0.0.1:${port}`;
}

/**
 * Sends one request. Unlike `fetch`, it leaves the target and the Host as they are given.
 * @param {string} address
 * @param {import("node:http").RequestOptions} options
 */
export async function send(address, options) {
  const [response] = await once(request(`http://${address}`, options).end(), "response");
  return { status: response.statusCode, headers: response.headers, body: await text(response) };
}

/**
 * Opens a page that runs this script. It comes from `localhost`, so the router on 127.0.0.1 is another site.
 * @param {TestContext} t
 * @param {Awaited<ReturnType<typeof import("../browser/harness.js").launchBrowser>>} browser
 * @param {string} script
 */
export async function openSite(t, browser, script) {
  const address = await startMember(t, (_, response) => {
    response.setHeader("Content-Type", "text/html").end("<!doctype html><title>App</title>");
  });
  const page = await browser.newPage();
  t.after(() => page.close());
  await page.goto(`http://${address.replace("127.0.0.1", "localhost")}/`);
  await page.addScriptTag({ content: script });
  return page;
}

/**
 * Fails on a field that the API server would not know.
 * @param {any} value
 * @param {any} schema
 * @param {string} path
 */
function assertKnown(value, schema, path) {
  assert.ok(schema, `the CRD has no field ${path}`);
  if (typeof value !== "object") return;
  for (const [name, inner] of Object.entries(value)) {
    assertKnown(inner, schema.items ?? schema.properties?.[name] ?? schema.additionalProperties, `${path}.${name}`);
  }
}

/**
 * The sections of a ring file that the operator makes from a HashRing's spec.
 * @param {Record<string, any>} spec
 */
export function ringSections(spec) {
  const [version] = JSON.parse(ringward("crd", "-o", "json")).spec.versions;
  assertKnown(spec, version.schema.openAPIV3Schema.properties.spec, "spec");
  const { routing, ...settings } = spec;
  for (const name of ["service", "holdSeconds", "settleSeconds"]) delete settings[name];
  return { settings, routing };
}

/**
 * Members are named as a StatefulSet's pods. One that is removed runs on until the test ends, as a pod does while it
 * drains, so it is the router that ends its streams.
 * @template {{address: string}} App
 */
export class Ring {
  /** @type {Map<string, App>} Every member that was ever started. */
  apps = new Map();
  /** @type {Map<string, MemberFields>} */
  #members = new Map();
  #t;
  #setup;
  #startApp;
  #name;
  #sections;
  #protocol;

  /**
   * @param {TestContext} t
   * @param {Page} guide
   * @param {(t: TestContext, name: string) => Promise<App>} startApp
   * @param {string} [name] of the HashRing; by default the guide's first
   */
  constructor(t, guide, startApp, name) {
    const hashRing = guide.objects("HashRing").find(({ metadata }) => !name || metadata.name === name);
    const service = guide.objects("Service").find(({ metadata }) => metadata.name === hashRing.spec.service.name);
    this.#t = t;
    this.#setup = new Setup(t, "");
    this.#startApp = startApp;
    this.#name = hashRing.metadata.name;
    this.#sections = ringSections(hashRing.spec);
    this.#protocol = service?.spec.ports[0].appProtocol === "kubernetes.io/h2c" ? "http2" : "http1";
  }

  /** Starts three members and the router. @param {string[]} flags */
  async start(...flags) {
    await Promise.all(numbered(3, `${this.#name}-`).map((name) => this.#startMember(name)));
    this.#publish();
    await this.#setup.start([this.#name], flags);
    await this.#routerHasRing();
    return this;
  }

  get address() {
    return this.#setup.listen;
  }

  get url() {
    return `http://${this.address}`;
  }

  get members() {
    return [...this.#members.keys()].sort();
  }

  /** Starts another member, and gives its name. */
  async add() {
    const name = `${this.#name}-${this.apps.size}`;
    await this.#startMember(name);
    await this.update(name, {});
    return name;
  }

  /** @param {string} name */
  async remove(name) {
    assert.ok(this.#members.delete(name), `${name} is no member`);
    this.#publish();
    await this.#routerHasRing();
  }

  /**
   * @param {string} name
   * @param {MemberFields} fields
   */
  async update(name, fields) {
    this.#members.set(name, fields);
    this.#publish();
    await this.#routerHasRing();
  }

  /** The owner of each key, by `ringward lookup`. @param {string[]} keys */
  owners(keys) {
    /** @type {{owner: string}[]} */
    const found = JSON.parse(ringward("lookup", "--ring-file", this.#setup.path(this.#name), "-o", "json", ...keys));
    return found.map(({ owner }) => owner);
  }

  /** Runs a guide's commands, with the ring's file in place of the cluster. @param {string} script */
  shell(script) {
    const local = script.replaceAll(`--ring ${this.#name}`, '--ring-file "$RING_FILE"');
    return execFileSync("bash", ["-ec", `ringward() { "$RINGWARD" "$@"; }\n${local}`], {
      env: { ...process.env, RING_FILE: this.#setup.path(this.#name), no_proxy: "*" },
      encoding: "utf8",
      stdio: "pipe",
    });
  }

  /** The value of one of the router's metrics that has no labels. @param {string} name */
  async metric(name) {
    const { body } = await send(this.#setup.admin, { path: "/metrics" });
    return Number(new RegExp(`^ringward_${name} (.*)$`, "m").exec(body)?.[1]);
  }

  /** @param {string} name */
  async #startMember(name) {
    this.apps.set(name, await this.#startApp(this.#t, name));
    this.#members.set(name, {});
  }

  #publish() {
    const members = this.members.map((name) => {
      return { name, address: this.apps.get(name)?.address, protocol: this.#protocol, ...this.#members.get(name) };
    });
    this.#setup.publish({ ...this.#sections, members }, this.#name);
  }

  async #routerHasRing() {
    const { generation } = JSON.parse(readFileSync(this.#setup.path(this.#name), "utf8"));
    await eventually(async () => {
      const { body } = await send(this.#setup.admin, { path: "/ring" });
      assert.equal(JSON.parse(body).generation, generation, this.#setup.log);
    });
  }
}
