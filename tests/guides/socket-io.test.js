import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { after, test } from "node:test";
import { Server } from "socket.io";
import { io } from "socket.io-client";
import { launchBrowser } from "../browser/harness.js";
import { Page } from "./docs.js";
import { PATIENCE_MS, Ring, eventually, listen, numbered, openSite } from "./harness.js";

const guide = new Page("guides/socket-io.md");
const CLIENT_SCRIPT = readFileSync("node_modules/socket.io-client/dist/socket.io.js", "utf8");

// A question that is sent on a dying connection gets no answer, and is asked again after this.
const RETRY_MS = 2000;

/** The client's `transports`, and the one that it must end up with. */
const MODES = [
  [["polling"], "polling"],
  [["polling", "websocket"], "websocket"],
  [["websocket"], "websocket"],
];

const browser = await launchBrowser();
after(() => browser.close());

async function startServer(t, member) {
  const http = createServer();
  const server = new Server(http, { cors: { origin: /^http:\/\/localhost:/, credentials: true } });
  server.on("connection", (socket) => {
    socket.join(socket.handshake.query.room ?? "lobby");
    socket.on("where", (answer) => answer({ member, id: socket.id, transport: socket.conn.transport.name }));
    socket.on("say", (text) => server.to(socket.handshake.query.room).emit("said", text));
  });
  t.after(() => {
    server.close();
    http.closeAllConnections();
  });
  return { address: `127.0.0.1:${await listen(http)}` };
}

function nodeClient(t, url, options) {
  const socket = io(url, { forceNew: true, ...options });
  t.after(() => socket.close());
  return { socket, where: (ms) => socket.timeout(ms).emitWithAck("where") };
}

async function browserClient(t, url, options) {
  const page = await openSite(t, browser, CLIENT_SCRIPT);
  await page.evaluate(([url, options]) => void (window.socket = window.io(url, options)), [url, options]);
  return { where: (ms) => page.evaluate((ms) => window.socket.timeout(ms).emitWithAck("where"), ms) };
}

/** Connects a client, and waits until it has the transport that it will keep. */
async function connect(t, ring, open, [transports, expected]) {
  const client = await open(t, ring.url, { withCredentials: true, transports });
  const settled = (check = () => {}) =>
    eventually(async () => {
      const session = await client.where(RETRY_MS);
      assert.equal(session.transport, expected);
      check(session);
      return session;
    });
  return { ...client, settled, session: await settled() };
}

async function assertUnbroken(clients) {
  for (const client of clients) assert.deepEqual(await client.where(PATIENCE_MS), client.session);
}

/** Waits for the leaver's clients to start again elsewhere. No other session may break. */
async function remove(ring, leaver, clients) {
  await ring.remove(leaver);
  const displaced = clients.filter(({ session }) => session.member === leaver);
  await Promise.all(
    displaced.map(async (client) => {
      client.session = await client.settled(({ member }) => assert.ok(ring.members.includes(member)));
    }),
  );
  await assertUnbroken(clients);
}

for (const [name, open, copies] of [
  ["Node", nodeClient, 4],
  ["a browser on another site", browserClient, 1],
]) {
  test(`${name}: polling and the upgrade work, a join breaks no session, and a leave only its own`, async (t) => {
    const ring = await new Ring(t, guide, startServer).start();
    const clients = [];
    for (const mode of Array(copies).fill(MODES).flat()) clients.push(await connect(t, ring, open, mode));

    const newcomer = await ring.add();
    await assertUnbroken(clients);
    await eventually(async () => {
      const { session } = await connect(t, ring, nodeClient, MODES[1]);
      assert.equal(session.member, newcomer);
    });

    // A rollout, so that each kind of client loses its member at least once.
    for (const leaver of numbered(3, "chat-")) {
      await ring.add();
      await remove(ring, leaver, clients);
    }
  });
}

test("a member of weight 0 keeps its sessions and gets no new ones", async (t) => {
  const ring = await new Ring(t, guide, startServer).start("--move-grace", "0");
  const client = await connect(t, ring, nodeClient, MODES[1]);
  await ring.update(client.session.member, { weight: 0 });
  for (let count = 0; count < 20; count++) {
    const { session } = await connect(t, ring, nodeClient, MODES[0]);
    assert.notEqual(session.member, client.session.member);
  }
  await assertUnbroken([client]);
});

test("while a member is down, its polling clients start again elsewhere, and an open WebSocket stays", async (t) => {
  const ring = await new Ring(t, guide, startServer).start("--move-grace", "0");
  const upgraded = await connect(t, ring, nodeClient, MODES[1]);
  const { member: down } = upgraded.session;
  const polling = await eventually(async () => {
    const client = await connect(t, ring, nodeClient, MODES[0]);
    assert.equal(client.session.member, down);
    return client;
  });
  await ring.update(down, { state: "unavailable" });
  await polling.settled(({ member }) => assert.notEqual(member, down));
  await assertUnbroken([upgraded]);
});

test("a client that sends no cookies loses its polling session", async (t) => {
  const ring = await new Ring(t, guide, startServer).start();
  const { socket } = nodeClient(t, ring.url, { transports: ["polling"], reconnectionDelay: 10 });
  const errors = [];
  socket.on("connect_error", (error) => errors.push(error.context?.responseText));
  await eventually(() => assert.match(errors.join(), /Session ID unknown/));
});

test("with the room as the key, its clients share a member, and again after it moves", async (t) => {
  const ring = await new Ring(t, guide, startServer, "rooms").start();
  const rooms = numbered(8, "room ");
  const groups = rooms.map((room) => {
    return MODES.map(([transports]) => nodeClient(t, ring.url, { transports, query: { room } }));
  });

  async function meet(text) {
    const owners = ring.owners(rooms);
    const meetings = groups.map(async (clients, index) => {
      for (const client of clients) {
        await eventually(async () => assert.equal((await client.where(RETRY_MS)).member, owners[index]));
      }
      const heard = [];
      for (const { socket } of clients) socket.once("said", (text) => heard.push(text));
      clients[0].socket.emit("say", text);
      await eventually(() => assert.deepEqual(heard, [text, text, text]));
    });
    await Promise.all(meetings);
    return owners;
  }

  await meet("at first");
  const newcomer = await ring.add();
  assert.ok((await meet("after the join")).includes(newcomer));
  await ring.remove(newcomer);
  await meet("after the leave");
});
