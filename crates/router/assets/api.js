// The router's JSON. Places on the circle are turns: 0 at the top, rising clockwise to 1.

/**
 * @typedef {[start: number, end: number]} Arc
 * @typedef {{name: string, address: string, zone: string | null, weight: number, ready: boolean,
 *   share: number, trialShare: number | null}} Member
 * @typedef {{count: number, names: string[]}} Names
 * @typedef {{at: string, moved: number, sampled: boolean, joined: Names, left: Names, flowCount: number,
 *   flows: {from: string | null, to: string | null, share: number}[], pinCount: number, arcs: Arc[]}} Change
 * @typedef {{slots: number, markCount: number,
 *   marks: {pod: string, slots: number | null, since: string, terminating: boolean}[]}} Transit
 * @typedef {{name: string, version: string, generation: string, digest: string, scheme: string,
 *   trial: {scheme: string, percent: number} | null, members: Member[], sampled: boolean,
 *   routing: {sessions: string | null, takesKeyless: boolean, keysChanged: boolean},
 *   arcs: [end: number, owner: number][], change: Change | null, transit: Transit | null,
 *   loadMeasure: "requests" | "time" | "cost" | null}} Picture
 * @typedef {{reachable: boolean, ejected: boolean, requests: number, inFlight: number, errors: number,
 *   load: number, chosenInFlight: number}} Traffic
 * @typedef {{source: string, requests: number}} SourceCount
 * @typedef {{rings: string[], problem: string | null,
 *   ring: {version: string, traffic: Traffic[], sources: SourceCount[]} | null}} Status
 * @typedef {{owner: string, address: string, state: string, position: string, turn: number, pinned: boolean,
 *   onTrial: boolean, replicas: {name: string}[], previousOwners: {name: string}[]}} Found
 */

const TIMEOUT_MS = 10_000;

/** The ring that the page's address names, if the router serves several. */
export const ringName = new URLSearchParams(location.search).get("ring");

/** An answer that the router gave on purpose, in its own words. */
export class Refusal extends Error {}

/**
 * Paths are relative, so the page also works behind `kubectl proxy`.
 * @param {string} path
 * @param {Record<string, string>} [parameters]
 */
async function get(path, parameters = {}) {
  const query = new URLSearchParams(ringName === null ? parameters : { ring: ringName, ...parameters }).toString();
  const response = await fetch(`page/${path}?${query}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Refusal((await response.text()).trim() || response.statusText);
  return response.json();
}

/** @type {() => Promise<Status>} */
export const getStatus = () => get("status");

/** @type {() => Promise<Picture>} */
export const getPicture = () => get("picture");

/** @type {(member: string) => Promise<Arc[]>} */
export const getArcs = (member) => get("arcs", { member });

/** @type {(key: string) => Promise<Found>} */
export const getKey = (key) => get("key", { key });
