// A real router on loopback, with ring files and a member of its own, and a browser to look at it.

/** @import { TestContext } from "node:test" */
/** @import { Browser, BrowserContextOptions, Page } from "playwright-core" */
import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { chromium } from "playwright-core";

/** @typedef {{members: ({name: string} & Record<string, unknown>)[]} & Record<string, unknown>} Ring */

const RINGWARD = process.env.RINGWARD ?? assert.fail("run these tests with the script `run` in their folder");

export function launchBrowser() {
  return chromium.launch({
    executablePath: process.env.CHROMIUM,
    // Chromium's sandbox refuses to start as root.
    chromiumSandbox: process.getuid?.() !== 0,
    args: ["--disable-background-networking"],
  });
}

/** @type {(count: number) => Ring["members"]} */
export const members = (count) => Array.from({ length: count }, (_, number) => ({ name: `cache-${number}` }));

/** @type {(...args: string[]) => string} */
export const ringward = (...args) => execFileSync(RINGWARD, args, { encoding: "utf8", stdio: "pipe" });

/**
 * Starts a server that by default answers any request, and gives its address.
 * @param {TestContext} t
 * @param {import("node:http").RequestListener} [handle]
 */
export async function startMember(t, handle = (_, response) => response.end()) {
  const server = createServer(handle).listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => server.close().closeAllConnections());
  return `127.0.0.1:${/** @type {import("node:net").AddressInfo} */ (server.address()).port}`;
}

/** The ring files of one test, which ends with the router that serves them. */
export class Setup {
  /** @type {import("node:child_process").ChildProcess | undefined} */
  #router;
  listen = "";
  admin = "127.0.0.1:0";
  log = "";

  /**
   * @param {TestContext} t
   * @param {string} address of every member that has none of its own
   */
  constructor(t, address) {
    this.address = address;
    this.folder = mkdtempSync(join(tmpdir(), "ringward-browser-"));
    t.after(async () => {
      await this.stop();
      rmSync(this.folder, { recursive: true });
    });
  }

  /** @param {TestContext} t */
  static async create(t) {
    return new Setup(t, await startMember(t));
  }

  path(name = "cache") {
    return join(this.folder, `${name}.json`);
  }

  /** Saves a ring as a person would, with no history. @param {Ring} ring */
  write(ring, name = "cache") {
    const addressed = ring.members.map((member) => ({ address: this.address, ...member }));
    this.#replace(name, JSON.stringify({ ...ring, members: addressed }));
  }

  /** Saves a ring as the operator would publish it after the last. @param {Ring} ring */
  publish(ring, name = "cache") {
    this.write(ring, "wanted");
    const from = existsSync(this.path(name)) ? ["--from", this.path(name)] : [];
    this.#replace(name, ringward("plan", this.path("wanted"), ...from));
  }

  /**
   * @param {string} name
   * @param {string} text
   */
  #replace(name, text) {
    writeFileSync(this.path("next"), text);
    renameSync(this.path("next"), this.path(name));
  }

  /** Starts the router; a second time, on the same admin port. @param {string[]} flags */
  async start(names = ["cache"], flags = []) {
    const files = names.flatMap((name) => ["--ring-file", this.path(name)]);
    const router = spawn(RINGWARD, ["router", ...files, ...flags, "--listen", "127.0.0.1:0", "--admin", this.admin]);
    this.#router = router;
    await new Promise((resolve, reject) => {
      router.once("close", () => reject(new Error(`the router did not start:\n${this.log}`)));
      createInterface(router.stderr).on("line", (line) => {
        this.log += `${line}\n`;
        const ports = /listening listen=(\S+) admin=(\S+)/.exec(line);
        if (ports) resolve(([, this.listen, this.admin] = ports));
      });
    });
  }

  async stop() {
    if (this.#router?.kill("SIGKILL")) await once(this.#router, "exit");
  }

  /** Sends one request for each of so many keys. @param {number} count */
  async send(count) {
    for (let number = 0; number < count; number++) {
      const response = await fetch(`http://${this.listen}/`, { headers: { "X-Ring-Key": `user-${number}` } });
      await response.arrayBuffer();
    }
  }
}

/**
 * Opens the page. The test fails if a script throws, if the page breaks its own content security policy, or if it
 * asks anyone but the router for anything.
 * @param {TestContext} t
 * @param {Browser} browser
 * @param {Setup} setup
 * @param {BrowserContextOptions} [options]
 */
export async function openPage(t, browser, setup, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 720 }, ...options });
  const origin = `http://${setup.admin}/`;
  /** @type {string[]} */
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (line) => line.text().includes("Content Security Policy") && faults.push(line.text()));
  page.on("request", (request) => request.url().startsWith(origin) || faults.push(request.url()));
  t.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(origin);
  await page.locator("#ring").waitFor();
  return page;
}

/**
 * Waits until an element with this text is shown.
 * @type {(page: Page, selector: string, text: string | RegExp) => Promise<void>}
 */
export const sees = (page, selector, text) => page.locator(selector, { hasText: text }).first().waitFor();

/** @type {(page: Page, name: string) => Promise<Buffer>} */
export const screenshot = (page, name) => page.screenshot({ path: `screenshots/${name}.png`, fullPage: true });
