// A server that speaks enough of OpenAI's API to stand in for a model. It answers with its name.

/** @import { TestContext } from "node:test" */
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { startMember } from "../../browser/harness.js";

export const TOKEN_MS = 50;

/**
 * A streamed answer goes on with one number for each token, until `stopAfter` says how many more there will be.
 * @param {TestContext} t
 * @param {string} member
 */
export async function startModelServer(t, member) {
  /** @type {unknown[]} */
  const bodies = [];
  let tokensLeft = Infinity;

  /** @param {import("node:http").ServerResponse} response */
  async function stream(response) {
    /** @type {(content: string, finish_reason?: string) => void} */
    const write = (content, finish_reason) => {
      const choices = [{ index: 0, delta: { role: "assistant", content }, finish_reason }];
      response.write(`data: ${JSON.stringify({ object: "chat.completion.chunk", choices })}\n\n`);
    };
    response.setHeader("Content-Type", "text/event-stream");
    write(member);
    for (let token = 0; tokensLeft-- > 0 && !response.destroyed; token++) {
      await sleep(TOKEN_MS);
      write(` ${token}`);
    }
    write("", "stop");
    response.end("data: [DONE]\n\n");
  }

  const address = await startMember(t, async (request, response) => {
    /** @param {object} body */
    const answer = (body) => response.setHeader("Content-Type", "application/json").end(JSON.stringify(body));
    if (request.url === "/v1/models") return answer({ object: "list", data: [{ id: "tiny", owned_by: member }] });

    const body = /** @type {{stream?: boolean, max_tokens?: number}} */ (await json(request).catch(() => ({})));
    bodies.push(body);
    if (body.stream) return stream(response);
    if (body.max_tokens) await sleep(body.max_tokens * TOKEN_MS);
    const choice = { index: 0, text: member, message: { role: "assistant", content: member }, finish_reason: "stop" };
    answer({ choices: [choice] });
  });
  return { address, bodies, stopAfter: (/** @type {number} */ tokens) => (tokensLeft = tokens) };
}
