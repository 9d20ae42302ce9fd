import assert from "node:assert/strict";
import { test } from "node:test";
import OpenAI from "openai";
import { TOKEN_MS, startModelServer } from "./apps/model.js";
import { Page } from "./docs.js";
import { Ring, SHORT_MOVES, eventually, numbered } from "./harness.js";

const guide = new Page("guides/model-servers.md");
const MOVE_GRACE_MS = 2000;

async function start(t, ...flags) {
  const ring = await new Ring(t, guide, startModelServer).start(...flags);
  // A retry would hide a failure.
  const client = new OpenAI({ baseURL: `${ring.url}/v1`, apiKey: "unused", maxRetries: 0 });
  const chat = async (request) => {
    return (await client.chat.completions.create({ model: "tiny", ...request })).choices[0].message.content;
  };
  return { ring, client, chat };
}

const user = (content) => ({ role: "user", content });
const system = (content) => ({ role: "system", content });

test("each turn of a conversation goes to one member, and a change moves only the fewest", async (t) => {
  const { ring, chat } = await start(t);
  const openings = numbered(24, 'Was heißt "Ring"?\nFrage ');
  const ids = numbered(24, "conversation-");
  const conversations = [
    ...openings.map((opening) => ({ messages: [user(opening)] })),
    ...ids.map((id) => ({ messages: [system("Be brief."), user("Hello")], prompt_cache_key: id })),
  ];

  async function talk() {
    const owners = ring.owners([...openings, ...ids]);
    for (let turn = 0; turn < 3; turn++) {
      assert.deepEqual(await Promise.all(conversations.map(chat)), owners);
      for (const { messages } of conversations) messages.push({ role: "assistant", content: "Yes" }, user("Go on"));
    }
    assert.deepEqual([...new Set(owners)].sort(), ring.members);
    return owners;
  }

  const first = await talk();
  const newcomer = await ring.add();
  const second = await talk();
  assert.ok(second.every((owner, index) => owner === first[index] || owner === newcomer));
  await ring.remove("llm-0");
  assert.ok((await talk()).every((owner, index) => owner === second[index] || second[index] === "llm-0"));
});

test("requests that start alike go to one member, whatever follows", async (t) => {
  const { ring, client, chat } = await start(t);
  const prefixes = numbered(12, "You review contract ").map((text) => text.padEnd(256, "."));
  const owners = ring.owners(prefixes);
  for (const ending of numbered(4, " Today is day ")) {
    for (const [index, prefix] of prefixes.entries()) {
      assert.equal(await chat({ messages: [system(prefix + ending), user(ending)] }), owners[index]);
      const completion = await client.completions.create({ model: "tiny", prompt: prefix + ending });
      assert.equal(completion.choices[0].text, owners[index]);
    }
  }
});

test("the member gets a large body unchanged, and one past the limit is refused", async (t) => {
  const { ring, chat } = await start(t);
  const image = (mebibytes) => ({ type: "image_url", image_url: { url: "A".repeat(mebibytes << 20) } });
  const messages = (mebibytes) => [system("Describe it."), user([image(mebibytes)])];

  const member = await chat({ messages: messages(2) });
  assert.deepEqual(ring.apps.get(member).bodies, [{ model: "tiny", messages: messages(2) }]);
  await assert.rejects(chat({ messages: messages(9) }), { status: 413 });
  assert.deepEqual([await chat({ prompt_cache_key: "photo", messages: messages(9) })], ring.owners(["photo"]));
});

test("the guide's lookup names the member that answers", async (t) => {
  const { ring, chat } = await start(t);
  const printed = ring.shell(guide.blocks("sh")[0]);
  assert.deepEqual(printed.match(/llm-\d/g), [await chat({ messages: [user("Hello")] })]);
  assert.match(printed, /\/messages\/0\/content/);
});

test("a call's own timeout takes the place of --response-timeout, and the client's does not", async (t) => {
  const { client } = await start(t, "--response-timeout", "100ms");
  const request = { model: "tiny", messages: [user("Think")], max_tokens: 20 };
  await assert.rejects(client.withOptions({ timeout: 30_000 }).chat.completions.create(request), { status: 504 });
  assert.equal((await client.chat.completions.create(request, { timeout: 30_000 })).choices.length, 1);
});

test("listing models needs no key", async (t) => {
  const { ring, client } = await start(t);
  const answered = new Set();
  await ring.add();
  await ring.remove("llm-0");
  for (let count = 0; count < 100; count++) {
    const [model] = (await client.models.list()).data;
    assert.equal(model.id, "tiny");
    answered.add(model.owned_by);
  }
  assert.deepEqual([...answered].sort(), ring.members);
});

/** Starts a streamed answer and removes its member. `done` gives the reason why the answer finished. */
async function streamAcrossMove({ ring, client, chat }) {
  const request = { model: "tiny", messages: [user("Count")] };
  const tokens = [];
  const read = async () => {
    let reason;
    for await (const { choices } of await client.chat.completions.create({ ...request, stream: true })) {
      tokens.push(choices[0].delta.content);
      reason = choices[0].finish_reason;
    }
    return reason;
  };
  const done = read().catch((error) => error);
  await eventually(() => assert.notEqual(tokens.length, 0));
  await ring.remove(tokens[0]);
  assert.notEqual(await chat(request), tokens[0]);
  return { tokens, done };
}

test("a streamed answer finishes across a move", async (t) => {
  const setup = await start(t);
  const { tokens, done } = await streamAcrossMove(setup);
  setup.ring.apps.get(tokens[0]).stopAfter((1.5 * MOVE_GRACE_MS) / TOKEN_MS);
  assert.equal(await done, "stop");
  assert.deepEqual(tokens.slice(1, -1), numbered(tokens.length - 2, " "));
});

test("an answer that outlasts --move-limit fails, and does not look finished", async (t) => {
  const { done } = await streamAcrossMove(await start(t, ...SHORT_MOVES));
  assert.match(String(await done), /terminated/);
});
