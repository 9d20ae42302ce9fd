import assert from "node:assert/strict";
import { test } from "node:test";
import WebSocket from "ws";
import { WebsocketProvider } from "y-websocket";
import * as Y from "yjs";
import { Page } from "./docs.js";
import { Ring, eventually, numbered, startProgram } from "./harness.js";

const guide = new Page("guides/documents.md");
const ROOMS = [...numbered(10, "notes-"), "team/plans", "café menu"];

// Each provider listens for the process's exit.
process.setMaxListeners(0);

async function startServer(t) {
  const command = (port) => ["env", "HOST=127.0.0.1", `PORT=${port}`, "node_modules/.bin/y-websocket-server"];
  return { address: await startProgram(t, command) };
}

function openEditor(t, address, room, user) {
  const doc = new Y.Doc();
  const editor = { members: [], closeCodes: [], lines: doc.getArray("lines") };
  class Observed extends WebSocket {
    constructor(...args) {
      super(...args);
      this.on("upgrade", (response) => editor.members.push(response.headers["x-ring-owner"]));
    }
  }
  // Without disableBc, the editors of one process would sync among themselves.
  const options = { WebSocketPolyfill: Observed, disableBc: true, params: { user } };
  editor.provider = new WebsocketProvider(`ws://${address}`, room, doc, options);
  editor.provider.on("connection-close", (event) => editor.closeCodes.push(event?.code));
  t.after(() => {
    editor.provider.destroy();
    doc.destroy();
  });
  return editor;
}

test("the editors of a document meet on its owner, and again after it moves", async (t) => {
  const ring = await new Ring(t, guide, startServer).start();
  const pairs = ROOMS.map((room) => ["ann", "bob"].map((user) => openEditor(t, ring.address, room, user)));
  const written = [];
  const history = ROOMS.map(() => []);

  /** Both editors write while their connections may be ending, and must then have every line. */
  async function edit(step) {
    const owners = ring.owners(ROOMS.map((room) => `/${room}`));
    owners.forEach((owner, index) => history[index].at(-1) === owner || history[index].push(owner));
    for (const phase of ["during", "after"]) {
      for (const pair of pairs) pair.forEach((editor, user) => editor.lines.push([`${phase} ${step} ${user}`]));
      written.push(`${phase} ${step} 0`, `${phase} ${step} 1`);
      await eventually(() => {
        for (const [index, pair] of pairs.entries()) {
          for (const editor of pair) {
            assert.deepEqual(editor.members, history[index], ROOMS[index]);
            assert.deepEqual(editor.lines.toArray().sort(), written.toSorted());
          }
        }
      });
    }
    return owners;
  }

  assert.equal(new Set(await edit("start")).size, 3);
  const newcomer = await ring.add();
  assert.ok((await edit("join")).includes(newcomer));
  await ring.remove("documents-0");
  const owners = await edit("leave");

  assert.ok(history.some((members) => members.length === 1));
  for (const editor of pairs.flat()) {
    assert.deepEqual(editor.closeCodes, Array(editor.members.length - 1).fill(1012));
  }
  for (const [index, room] of ROOMS.entries()) {
    const reader = openEditor(t, ring.apps.get(owners[index]).address, room, "reader");
    await eventually(() => assert.equal(reader.lines.length, written.length));
  }
});

test("a document that moves while nobody has it open is empty on its new owner", async (t) => {
  const ring = await new Ring(t, guide, startServer).start();
  const [author, reader] = ["ann", "bob"].map((user) => openEditor(t, ring.address, "notes", user));
  author.lines.push(["draft"]);
  await eventually(() => assert.equal(reader.lines.length, 1));
  [author, reader].forEach(({ provider }) => provider.disconnect());

  await ring.remove(author.members[0]);
  const later = openEditor(t, ring.address, "notes", "eve");
  await eventually(() => assert.ok(later.provider.synced));
  assert.equal(later.lines.length, 0);
});

test("an editor waits for an owner that is down, and opens no second copy", async (t) => {
  const ring = await new Ring(t, guide, startServer).start();
  const [owner] = ring.owners(["/notes"]);
  await ring.update(owner, { state: "unavailable" });
  const editor = openEditor(t, ring.address, "notes", "ann");
  await eventually(async () => assert.equal(await ring.metric("requests_waiting"), 1));
  await ring.update(owner, { state: "ready" });
  await eventually(() => assert.deepEqual(editor.members, [owner]));
});
