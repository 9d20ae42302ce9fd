// What the last change moved.

/** @import { Change, Names } from "./api.js" */
import { byId, counted, element, memberLabel, memberList, percent } from "./view.js";

/** @param {Change | null} change */
export function showChange(change) {
  const parts = change ? describe(change) : [element("p", "quiet", "No earlier placement is known.")];
  byId("change").replaceChildren(...parts);
}

/** @param {Change} change */
function describe({ at, moved, sampled, joined, left, flows, flowCount, pinCount }) {
  const share = moved > 0 ? `${sampled ? "About " : ""}${percent(moved)} of keys` : "No share of the keys";
  const pins = pinCount > 0 ? ` and ${counted(pinCount, "pinned key")}` : "";
  const time = element("span", "quiet", new Date(at).toLocaleString());
  const parts = [
    element("p", "", element("strong", "", `${share}${pins} moved. `), time),
    ...whoCameOrWent("Joined", joined),
    ...whoCameOrWent("Left", left),
  ];
  if (flows.length > 0) parts.push(element("div", "scroll", element("table", "", ...flows.map(flowRow))));
  if (flowCount > flows.length) {
    parts.push(element("p", "quiet", `And ${counted(flowCount - flows.length, "smaller move")}.`));
  }
  return parts;
}

/**
 * @param {string} verb
 * @param {Names} members
 */
function whoCameOrWent(verb, { count, names }) {
  const more = count > names.length ? ` and ${count - names.length} more` : "";
  return count > 0 ? [element("p", "", `${verb}: `, ...memberList(names), more)] : [];
}

/** @param {Change["flows"][number]} flow */
function flowRow({ from, to, share }) {
  /** @type {(name: string | null) => HTMLElement} */
  const cell = (name) => element("td", "", name === null ? "nobody" : memberLabel(name));
  return element("tr", "", cell(from), element("td", "quiet", "→"), cell(to), element("td", "number", percent(share)));
}
