/** @import { TestContext } from "node:test" */
/** @import { BrowserContextOptions, Page } from "playwright-core" */
/** @import { Ring } from "./harness.js" */
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { Setup, launchBrowser, members, openPage, ringward, screenshot, sees, startMember } from "./harness.js";

const browser = await launchBrowser();
after(() => browser.close());

/**
 * Publishes the rings one after another, then starts a router and opens its page.
 * @param {TestContext} t
 * @param {Ring[]} rings
 * @param {BrowserContextOptions} [options]
 */
async function look(t, rings, options) {
  const setup = await Setup.create(t);
  rings.forEach((ring) => setup.publish(ring));
  await setup.start();
  return { setup, page: await openPage(t, browser, setup, options) };
}

/** On a range of 256, A owns 139 positions, B 34, and C 83. @type {(extra?: Record<string, number>) => Ring} */
const tokenRing = (extra = {}) => ({
  settings: { hashSpace: 256 },
  members: Object.entries({ A: 30, B: 64, C: 147, ...extra }).map(([name, token]) => ({ name, tokens: [token] })),
});

/**
 * @param {Page} page
 * @param {string} heading
 */
async function column(page, heading) {
  const index = (await page.locator("#members th").allTextContents()).indexOf(heading);
  return page.locator(`#member-rows td:nth-child(${index + 1})`).allTextContents();
}

/**
 * The ids and members of the shapes that are drawn at a place on the circle.
 * @type {(page: Page, turn: number, radius: number) => Promise<string[]>}
 */
const drawnAt = (page, turn, radius) =>
  page.evaluate(
    ([angle, radius]) => {
      const point = new DOMPoint(radius * Math.sin(angle), -radius * Math.cos(angle));
      const paths = [...(document.getElementById("circle")?.querySelectorAll("path") ?? [])];
      return paths.filter((path) => path.isPointInFill(point)).map((path) => path.dataset.member ?? path.id);
    },
    [turn * 2 * Math.PI, radius],
  );
const [OWNER_BAND, MOVED_BAND] = [166, 195];

test("the circle and the table show who owns what", async (t) => {
  const { page } = await look(t, [tokenRing()]);
  assert.deepEqual(await column(page, "Name"), ["A", "B", "C"]);
  assert.deepEqual(await column(page, "Share"), ["54.3%", "13.3%", "32.4%"]);
  for (const [position, owner] of Object.entries({ 10: "A", 200: "A", 40: "B", 100: "C" })) {
    assert.deepEqual(await drawnAt(page, Number(position) / 256, OWNER_BAND), [owner]);
  }
  await sees(page, "#change", "No earlier placement");
});

test("the page follows an edited file and shows what moved", async (t) => {
  const { setup, page } = await look(t, [tokenRing()]);
  setup.write(tokenRing({ D: 201 }));
  await sees(page, "#change", "21.1% of keys moved");
  await sees(page, "#change", "Joined: D");
  assert.deepEqual(await page.locator("#change td").allTextContents(), ["A", "→", "D", "21.1%"]);
  assert.deepEqual(await drawnAt(page, 170 / 256, OWNER_BAND), ["D"]);
  assert.deepEqual(await drawnAt(page, 170 / 256, MOVED_BAND), ["moved"]);
  assert.deepEqual(await drawnAt(page, 140 / 256, MOVED_BAND), []);
  await screenshot(page, "tokens");
});

test("a router that started after a change knows what it moved", async (t) => {
  const settings = { algorithm: "slots" };
  const { page } = await look(t, [{ settings, members: members(4) }, { settings, members: members(3) }]);
  await sees(page, "#change", "25.0% of keys moved");
  await sees(page, "#change", "Left: cache-3");
});

test("a change of hash is said to be sampled", async (t) => {
  const { page } = await look(t, [{ members: members(2) }, { settings: { hash: "md5" }, members: members(2) }]);
  await sees(page, "#change", /About (49|50)\.\d% of keys moved/);
});

test("a key is found and marked where the command line puts it", async (t) => {
  const { setup, page } = await look(t, [{ settings: { algorithm: "slots" }, members: members(7) }]);
  for (const key of ["user-1", "a b+c&d=e#f%20", "ключ 🔑", " padded "]) {
    const [found] = JSON.parse(ringward("lookup", "--ring-file", setup.path(), "-o", "json", key));
    await page.fill("#key", key);
    await sees(page, "#found", new RegExp(`${found.owner} at .*${found.position}`));
    const degrees = Number(/[\d.]+/.exec((await page.getAttribute("#marker", "transform")) ?? ""));
    assert.deepEqual(await drawnAt(page, degrees / 360, OWNER_BAND), [found.owner]);
  }
  assert.equal(new URL(page.url()).search, "");
  await page.fill("#key", "");
  await page.locator("#marker").waitFor({ state: "hidden" });
});

test("a key's answer follows the ring, and tells of pins, replicas, handoff and trials", async (t) => {
  const { setup, page } = await look(t, [{ members: members(3) }]);
  await page.fill("#key", "user-1");
  await sees(page, "#found", "Ownercache-1");
  setup.publish({ settings: { replicas: 2, pins: { "user-1": "cache-2" } }, members: members(3) });
  await sees(page, "#found", /Ownercache-2.*a pin.*Replicascache-2, cache-1.*Moved fromcache-1/);
  await sees(page, "#change", "1 pinned key moved");
  assert.doesNotMatch(await (await fetch(`http://${setup.admin}/page/picture`)).text(), /user-1/);

  setup.publish({ settings: { trial: { percent: 100, algorithm: "maglev" } }, members: members(3) });
  await sees(page, "#found", "the trial");
  await sees(page, "#facts", "trial at 100%: maglev");
  assert.deepEqual(await column(page, "On trial"), ["33.3%", "33.3%", "33.3%"]);
});

test("states and traffic are live", async (t) => {
  const { setup, page } = await look(t, [{ members: members(2) }]);
  const aRate = sees(page, "#totals", /now (?!0 )[\d.,]+ a second/);
  await setup.send(50);
  await aRate;
  await sees(page, "#totals", "50 requests, now 0 a second");
  setup.publish({ members: [{ name: "cache-0" }, { name: "cache-1", state: "unavailable" }] });
  await sees(page, "#member-rows", "unavailable");
  assert.deepEqual(await column(page, "State"), ["ready", "unavailable"]);
  await sees(page, "#count", "1/2");
});

test("the key sources are listed with their requests, and a change of them is pointed out", async (t) => {
  const { setup, page } = await look(t, [{ members: members(2) }]);
  await setup.send(50);
  await sees(page, "#sources", "header X-Ring-Key50 requests");
  await sees(page, "#keyless", "is refused");
  assert.equal(await page.locator("#keys-changed").isVisible(), false);

  const keys = [{ request: "path", pattern: `<img src=x>(${"a".repeat(200)})` }];
  setup.publish({ members: members(2), routing: { keys, sessions: { cookie: "rw" } } });
  await sees(page, "#keyless", "stays with one member, by the cookie rw");
  await setup.send(3);
  await sees(page, "#sources", "No key3 requests");
  await sees(page, "#sources", "path matching <img src=x>");
  assert.equal(await page.locator("#keys-changed").isVisible(), true);
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth));
});

test("a member that keeps failing is shown as ejected", async (t) => {
  const address = await startMember(t, (request) => request.socket.destroy());
  const { setup, page } = await look(t, [{ members: [{ name: "cache-0" }, { name: "cache-1", address }] }]);
  await setup.send(50);
  await sees(page, "#member-rows", "ejected");
  assert.deepEqual(await column(page, "State"), ["ready", "ejected"]);
});

test("names and keys stay text, and long ones do not break the layout", async (t) => {
  const names = ["<b>bold</b>", `"quoted" & 'single'`, "__proto__", "a+b c&d", "שלום", "x".repeat(253)];
  const named = names.map((name) => ({ name, zone: "<i>zone</i>" }));
  const settings = { replicas: 6 };
  const { page } = await look(t, [{ members: named.slice(1) }, { settings, members: named }]);
  await page.fill("#key", "<u>key</u>");
  await sees(page, "#found", "<b>bold</b>");
  await sees(page, "#change", "Joined: <b>bold</b>");
  assert.deepEqual((await column(page, "Name")).sort(), [...names].sort());
  assert.equal(await page.locator("b, i, u").count(), 0);
  await page.getByRole("button", { name: "a+b c&d" }).click();
  await page.locator("#chosen-arcs[d^=M]").waitFor();
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 1280);
  await screenshot(page, "odd-names");
});

test("one of 500 members can be found and seen on the circle", async (t) => {
  const all = [...members(499), { name: "cache-499", weight: 3 }];
  const { page } = await look(t, [{ members: all }]);
  assert.deepEqual(await column(page, "Name"), all.map((member) => member.name));
  await page.selectOption("#order", "share");
  assert.equal((await column(page, "Name"))[0], "cache-499");
  await page.fill("#filter", "cache-123");
  assert.deepEqual(await column(page, "Name"), ["cache-123"]);
  await page.getByRole("button", { name: "cache-123" }).click();
  const arcs = (await page.getAttribute("#chosen-arcs[d^=M]", "d"))?.split("Z").length ?? 0;
  assert.ok(arcs > 200 && arcs <= 258, `${arcs} arcs for 256 points`);
  await screenshot(page, "500-chosen");
});

test("an empty ring says so, and one member owns the whole circle", async (t) => {
  const { setup, page } = await look(t, [{ members: [] }]);
  await sees(page, "#totals", "no members");
  await page.fill("#key", "user-1");
  await sees(page, "#found", "No owner");
  setup.publish({ members: members(1) });
  await sees(page, "#found", "cache-0");
  for (const turn of [0.01, 0.3, 0.7, 0.99]) assert.deepEqual(await drawnAt(page, turn, OWNER_BAND), ["cache-0"]);
});

test("each of several rings has its page", async (t) => {
  const setup = await Setup.create(t);
  setup.write({ members: members(2) });
  setup.write({ members: [{ name: "queue-0" }] }, "queue");
  await setup.start(["cache", "queue"]);
  const page = await openPage(t, browser, setup);
  await page.getByRole("link", { name: "queue" }).click();
  await sees(page, "#member-rows", "queue-0");
  await page.fill("#key", "user-1");
  await sees(page, "#found", "queue-0");
  await page.goto(`http://${setup.admin}/?ring=other`);
  await sees(page, "#problem", "No such ring");
});

test("the page says when the router is gone, and recovers with it", async (t) => {
  const { setup, page } = await look(t, [{ members: members(2) }]);
  await setup.stop();
  await sees(page, "#problem", "does not answer");
  setup.publish({ members: members(3) });
  await setup.start();
  await sees(page, "#count", "3/3");
  await page.locator("#problem").waitFor({ state: "hidden" });
});

test("an exclusive ring shows the slots in transit, and whom they wait for", async (t) => {
  const setup = await Setup.create(t);
  const settings = { algorithm: "slots", tableSize: 64, onUnavailable: "wait" };
  const ring = { settings, generation: 9, members: members(2).map((it, index) => ({ ...it, slots: ["0-31", "32-63"][index] })) };
  setup.write(ring);
  await setup.start();
  const page = await openPage(t, browser, setup);
  assert.equal(await page.locator("#transit").isVisible(), false);

  const mark = { uid: "1", generation: 9, since: "2026-01-01T00:00:00Z" };
  const marks = [{ ...mark, pod: "cache-0", slots: "32-47" }, { ...mark, uid: "2", pod: "<b>old", slots: "3", terminating: true }];
  setup.write({ ...ring, exclusive: {}, handover: { marks } });
  await sees(page, "#transit-summary", "Requests for 17 slots wait");
  await sees(page, "#transit-rows tr", /^cache-016 slotssince/);
  await sees(page, "#transit-rows tr", /^<b>old1 slotsince .*, terminating$/);
  await screenshot(page, "transit");

  setup.write({ ...ring, exclusive: {} });
  await sees(page, "#transit-summary", "None.");
  assert.equal(await page.locator("#transit-rows tr").count(), 0);
});

test("a rebalanced ring shows each member's load beside its share of keys", async (t) => {
  const costly = (/** @type {string} */ cost) => startMember(t, (_, response) => response.setHeader("X-Ring-Cost", cost).end());
  const [dear, cheap] = await Promise.all([costly("9"), costly("0")]);
  const ring = { settings: { algorithm: "slots" }, members: [{ name: "a", address: dear }, { name: "b", address: cheap }] };
  const { setup, page } = await look(t, [ring]);
  assert.equal(await page.locator("th.load").isVisible(), false);

  setup.publish({ ...ring, rebalance: { by: "cost" } });
  await sees(page, "#load-note", "X-Ring-Cost");
  await setup.send(50);
  await sees(page, "td.load", "100");
  assert.deepEqual((await column(page, "Share")).map(parseFloat), [50, 50]);
  assert.deepEqual((await column(page, "Load")).map(parseFloat), [100, 0]);
  await screenshot(page, "load");
});

/** The lowest WCAG contrast between any text of the cards and its background. @param {Page} page */
function lowestContrast(page) {
  return page.evaluate(() => {
    /** @param {string} colour */
    const luminance = (colour) => {
      const channels = (colour.match(/[\d.]+/g) ?? []).map((channel) => Number(channel) / 255);
      const [red, green, blue] = channels.map((c) => (c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4));
      return 0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05;
    };
    const contrasts = [...document.querySelectorAll("section :is(h2, p, th, td, dt, dd)")].map((text) => {
      const card = getComputedStyle(text.closest("section") ?? text);
      const ratio = luminance(getComputedStyle(text).color) / luminance(card.backgroundColor);
      return Math.max(ratio, 1 / ratio);
    });
    return Math.min(...contrasts);
  });
}

for (const [count, algorithm] of /** @type {const} */ ([[3, "ring"], [6, "slots"], [500, "ring"]])) {
  test(`${count} members are legible in light, in dark and on a phone`, async (t) => {
    const addresses = await Promise.all(members(6).map(() => startMember(t)));
    const zoned = members(count).map((member, index) => ({
      ...member,
      zone: `zone-${"abc"[index % 3]}`,
      address: addresses[index % addresses.length],
    }));
    const down = zoned.map((member, index) => ({ ...member, state: index === 1 ? "unavailable" : "ready" }));
    const settings = { algorithm };
    const steps = [zoned.slice(0, -2), zoned.slice(0, -1), down].map((members) => ({ settings, members }));
    const { setup, page } = await look(t, steps, { deviceScaleFactor: 1.5 });
    await page.fill("#key", "user-1");
    await sees(page, "#found", "Owner");
    await Promise.all([setup.send(600), sees(page, "#totals", /now (?!0 )[\d.,]+ a second/)]);

    const backgrounds = new Set();
    for (const colorScheme of /** @type {const} */ (["light", "dark"])) {
      await page.emulateMedia({ colorScheme });
      await screenshot(page, `${count}-${colorScheme}`);
      backgrounds.add(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
      assert.ok((await lowestContrast(page)) >= 4.5, `contrast in ${colorScheme}`);
    }
    assert.equal(backgrounds.size, 2);

    await page.setViewportSize({ width: 390, height: 800 });
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 390);
    await screenshot(page, `${count}-phone`);
  });
}
