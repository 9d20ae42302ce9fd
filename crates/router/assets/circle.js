// The circle. From the outside in: what last moved, who owns each position, and each member's share.

/** @import { Arc, Picture } from "./api.js" */
import { byId, colour, compareNames, percent, setText } from "./view.js";

/** @typedef {[inner: number, outer: number]} Band */

/** @type {Band} */
const MOVED = [191, 198];
/** @type {Band} */
const OWNERS = [146, 186];
/** @type {Band} */
const SHARES = [116, 134];

/**
 * @param {number} turn
 * @param {number} radius
 */
function point(turn, radius) {
  const angle = turn * 2 * Math.PI;
  return `${(radius * Math.sin(angle)).toFixed(2)} ${(-radius * Math.cos(angle)).toFixed(2)}`;
}

/**
 * Each side is drawn in two halves, since SVG has no arc that is a whole turn.
 * @param {Arc[]} arcs
 * @param {Band} band
 */
function outline(arcs, [inner, outer]) {
  /** @type {(radius: number, sweep: number, turns: number[]) => string} */
  const side = (radius, sweep, turns) =>
    turns.map((turn) => `A${radius} ${radius} 0 0 ${sweep} ${point(turn, radius)}`).join("");
  const sectors = arcs.map(([start, end]) => {
    const middle = (start + end) / 2;
    const [out, back] = [side(outer, 1, [middle, end]), side(inner, 0, [middle, start])];
    return `M${point(start, outer)}${out}L${point(end, inner)}${back}Z`;
  });
  return sectors.join("");
}

/**
 * @param {Picture["members"][number]} member
 * @param {Arc[]} arcs
 * @param {Band} band
 */
function memberPath({ name, share }, arcs, band) {
  const path = document.createElementNS("http://www.w3.org/2000/svg", "path");
  path.setAttribute("d", outline(arcs, band));
  path.style.fill = colour(name);
  path.dataset.member = name;
  path.appendChild(document.createElementNS(path.namespaceURI, "title")).textContent = `${name}: ${percent(share)}`;
  return path;
}

/** @param {Picture} picture */
export function drawCircle({ members, arcs, sampled, change, trial }) {
  const owned = members.map(() => /** @type {Arc[]} */ ([]));
  arcs.forEach(([end, owner], index) => owned[owner].push([arcs[index - 1]?.[0] ?? 0, end]));
  byId("arcs").replaceChildren(...members.map((member, index) => memberPath(member, owned[index], OWNERS)));

  let turn = 0;
  const byName = [...members].sort((a, b) => compareNames(a.name, b.name));
  const shares = byName.map((member) => memberPath(member, [[turn, (turn += member.share)]], SHARES));
  byId("shares").replaceChildren(...shares);
  byId("moved").setAttribute("d", outline(change?.arcs ?? [], MOVED));

  setText(byId("count"), `${members.filter((member) => member.ready).length}/${members.length}`);
  setText(byId("count-label"), "members ready");
  const legend = [
    `Wide band: the owner of each position${trial ? " under the main settings" : ""}${sampled ? ", sampled" : ""}.`,
    "Inner band: shares.",
    change?.arcs.length ? "Outer marks: what last moved." : "",
    "Choose a member to see only its positions.",
  ];
  setText(byId("legend"), legend.join(" "));
}

/**
 * Dims all but one member, or with null none.
 * @param {string | null} name
 * @param {Arc[]} arcs
 */
export function highlight(name, arcs) {
  byId("circle").classList.toggle("choosing", name !== null);
  for (const share of byId("shares").querySelectorAll("path")) {
    share.classList.toggle("chosen", share.dataset.member === name);
  }
  const path = byId("chosen-arcs");
  path.setAttribute("d", outline(arcs, OWNERS));
  path.style.fill = path.style.stroke = name === null ? "" : colour(name);
}

/** @param {{turn: number, owner: string} | null} key */
export function markKey(key) {
  const marker = byId("marker");
  marker.setAttribute("visibility", key ? "visible" : "hidden");
  if (!key) return;
  marker.setAttribute("transform", `rotate(${key.turn * 360})`);
  marker.style.fill = colour(key.owner);
}
