// The box that looks a key up. The key goes to the router alone, never into the page's address or history.

/** @import { Found } from "./api.js" */
import { Refusal, getKey } from "./api.js";
import { markKey } from "./circle.js";
import { byId, element, inputById, memberLabel, memberList } from "./view.js";

/** @typedef {[term: string, ...description: (string | Node)[]]} Fact */

/** Answers can overtake each other, and only the last question's counts. */
let questions = 0;
let shown = "";

/** Shows the owner of what is in the box. */
export async function lookUp() {
  const key = inputById("key").value;
  const question = ++questions;
  const answer = key === "" ? null : await getKey(key).catch(explain);
  const summary = JSON.stringify([key, answer]);
  if (question !== questions || summary === shown) return;
  shown = summary;

  /** @type {Fact[]} */
  const facts = answer === null ? [] : typeof answer === "string" ? [["No owner", answer]] : describe(key, answer);
  const items = facts.flatMap(([term, ...rest]) => [element("dt", "", term), element("dd", "", ...rest)]);
  byId("found").replaceChildren(...items);
  markKey(typeof answer === "string" ? null : answer);
}

/** @type {(error: unknown) => string} */
const explain = (error) => (error instanceof Refusal ? error.message : "the router did not answer");

/**
 * @param {string} key
 * @param {Found} found
 */
function describe(key, found) {
  /** @type {(members: {name: string}[]) => (string | Node)[]} */
  const list = (members) => memberList(members.map((member) => member.name));
  const state = found.state === "ready" ? "" : ` (${found.state})`;
  /** @type {Fact[]} */
  const facts = [
    ["Owner", memberLabel(found.owner), ` at ${found.address}${state}`],
    ["Position", found.position],
  ];
  if (found.pinned) facts.push(["Placed by", "a pin"]);
  else if (found.onTrial) facts.push(["Placed by", "the trial"]);
  if (found.replicas.length > 1) facts.push(["Replicas", ...list(found.replicas)]);
  if (found.previousOwners.length > 0) facts.push(["Moved from", ...list(found.previousOwners)]);
  if (key !== key.trim()) facts.push(["Note", "the spaces round the key are part of it"]);
  return facts;
}
