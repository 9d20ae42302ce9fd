import assert from "node:assert/strict";
import { test } from "node:test";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { LoggingMessageNotificationSchema } from "@modelcontextprotocol/sdk/types.js";
import { startMcpServer } from "./apps/mcp.js";
import { Page } from "./docs.js";
import { Ring, eventually } from "./harness.js";

const guide = new Page("guides/mcp.md");

async function connect(t, ring) {
  const client = new Client({ name: "test", version: "1" });
  const transport = new StreamableHTTPClientTransport(new URL("/mcp", ring.url));
  const [errors, notices] = [[], []];
  client.onerror = (error) => errors.push(error);
  client.setNotificationHandler(LoggingMessageNotificationSchema, ({ params }) => notices.push(params.data));
  await client.connect(transport);
  t.after(() => client.close());
  const call = async (name) => JSON.parse((await client.callTool({ name })).content[0].text);
  return { transport, errors, notices, call, ...(await call("count")) };
}

/** The session has its state, and hears what the server sends on its own. */
async function assertAlive(ring, session) {
  const { member, id } = session;
  assert.deepEqual(await session.call("count"), { member, id, calls: ++session.calls });
  const notice = `after call ${session.calls}`;
  await eventually(async () => {
    await ring.apps.get(member).sessions.get(id).server.sendLoggingMessage({ level: "info", data: notice });
    assert.ok(session.notices.includes(notice));
  });
  assert.deepEqual(session.errors, []);
}

/** Opens sessions until every member has one. */
async function connectToAll(t, ring) {
  const sessions = [];
  await eventually(async () => {
    sessions.push(await connect(t, ring));
    assert.deepEqual([...new Set(sessions.map(({ member }) => member))].sort(), ring.members);
  });
  return sessions;
}

test("sessions survive a join, and one whose member has left gets the app's own 404", async (t) => {
  const ring = await new Ring(t, guide, startMcpServer).start();
  const sessions = await connectToAll(t, ring);
  for (const session of sessions) await assertAlive(ring, session);

  await ring.add();
  sessions.push(...(await connectToAll(t, ring)));
  for (const session of sessions) await assertAlive(ring, session);

  await ring.remove("tools-1");
  for (const session of sessions.filter(({ member }) => member === "tools-1")) {
    // The stream of notifications ends cleanly, so the first error is the answer to its reopening.
    await eventually(() => assert.notEqual(session.errors.length, 0));
    assert.equal(session.errors[0].code, 404, session.errors[0].message);
    await assert.rejects(session.call("count"), { code: 404, message: new RegExp(`has no session ${session.id}$`) });
  }
  for (const session of sessions.filter(({ member }) => member !== "tools-1")) await assertAlive(ring, session);
  await assertAlive(ring, await connect(t, ring));
});

test("a tool call that is under way finishes on a member that has left", async (t) => {
  const ring = await new Ring(t, guide, startMcpServer).start();
  const session = await connect(t, ring);
  await assertAlive(ring, session);
  const app = ring.apps.get(session.member);
  const answer = session.call("wait");
  await eventually(() => assert.equal(app.waiting.length, 1));

  await ring.remove(session.member);
  await eventually(() => assert.equal(session.errors[0]?.code, 404));
  app.finish();
  assert.deepEqual(await answer, { member: session.member });
});

test("a member of weight 0 keeps its sessions until their clients end them", async (t) => {
  const ring = await new Ring(t, guide, startMcpServer).start();
  const session = await connect(t, ring);
  await ring.update(session.member, { weight: 0 });
  for (let count = 0; count < 20; count++) assert.notEqual((await connect(t, ring)).member, session.member);
  await assertAlive(ring, session);

  await session.transport.terminateSession();
  assert.equal(ring.apps.get(session.member).sessions.size, 0);
});

test("a session gets 503 while its member is down, and goes on when it is back", async (t) => {
  const ring = await new Ring(t, guide, startMcpServer).start();
  const { member, id, call } = await connect(t, ring);
  await ring.update(member, { state: "unavailable" });
  await assert.rejects(call("count"), { code: 503 });
  await ring.update(member, { state: "ready" });
  assert.deepEqual(await call("count"), { member, id, calls: 2 });
});
