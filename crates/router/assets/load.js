// Each member's part of the load, as far as this router sees it.

/** @import { Picture, Traffic } from "./api.js" */
import { byId, setText } from "./view.js";

/** What is kept of the load so far at each refresh. */
const MEMORY = 0.85;

const WORDS = { requests: "requests", time: "the time that requests are open", cost: "X-Ring-Cost" };

/** @type {Picture["loadMeasure"]} */
let measure = null;

/** By name: the counter at the last refresh, and the smoothed load. @type {Map<string, {count: number, load: number}>} */
let known = new Map();

/** @param {Picture["loadMeasure"]} next */
export function measureLoad(next) {
  if (next !== measure) known = new Map();
  measure = next;
  byId("load-note").hidden = next === null;
  if (next !== null) setText(byId("load-note"), `Slots move by load, counted in ${WORDS[next]}.`);
}

/**
 * Null while there has been no load.
 * @param {string[]} names
 * @param {Traffic[]} traffic in the same order
 * @param {number} milliseconds since the last refresh
 */
export function loadShares(names, traffic, milliseconds) {
  const next = names.map((name, index) => {
    const { load: count, chosenInFlight } = traffic[index];
    const before = known.get(name) ?? { count, load: 0 };
    // The counter has the time until a response begins, so streams show only as open requests.
    const streams = measure === "time" && known.has(name) ? chosenInFlight * milliseconds * 1000 : 0;
    return { count, load: before.load * MEMORY + Math.max(count - before.count, streams) };
  });
  known = new Map(names.map((name, index) => [name, next[index]]));
  const total = next.reduce((sum, { load }) => sum + load, 0);
  return total > 0 ? next.map(({ load }) => load / total) : null;
}
