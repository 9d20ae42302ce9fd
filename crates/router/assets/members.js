// The table of members. Rows are made once for each version of the ring; only their traffic changes after.

/** @import { Member, Picture, Traffic } from "./api.js" */
import { loadShares, measureLoad } from "./load.js";
import { byId, compareNames, counted, element, inputById, memberLabel, percent, setText } from "./view.js";

/**
 * @typedef {Record<"state" | "load" | "rate" | "inFlight" | "errors", HTMLElement>} LiveCells
 * @typedef {{member: Member, element: HTMLElement, cells: LiveCells, rate: number}} Row
 */

/** @type {Record<string, (a: Row, b: Row) => number>} */
const ORDERS = {
  name: () => 0,
  share: (a, b) => b.member.share - a.member.share,
  traffic: (a, b) => b.rate - a.rate,
};

/** In the order of the ring's members. @type {Row[]} */
let rows = [];

/** The counters at the last refresh, by name, so that rates carry over a change of the ring. */
let last = { at: 0, requests: /** @type {Map<string, number>} */ (new Map()) };

/** @type {(member: Member) => Row} */
function makeRow(member) {
  const number = (text = "") => element("td", "number", text);
  const load = element("td", "number load");
  const cells = { state: element("td", ""), load, rate: number(), inFlight: number(), errors: number() };
  const button = element("button", "", memberLabel(member.name));
  button.title = member.name;
  const row = element(
    "tr",
    "",
    element("td", "", button),
    cells.state,
    number(String(member.weight)),
    number(percent(member.share)),
    cells.load,
    element("td", "number trial", percent(member.trialShare ?? 0)),
    cells.rate,
    cells.inFlight,
    cells.errors,
    element("td", "zone", member.zone ?? ""),
    element("td", "quiet", member.address),
  );
  row.dataset.member = member.name;
  return { member, element: row, cells, rate: 0 };
}

/** @param {Picture} picture */
export function listMembers({ members, trial, loadMeasure }) {
  measureLoad(loadMeasure);
  byId("members").classList.toggle("has-load", loadMeasure !== null);
  rows = members.map(makeRow);
  byId("members").classList.toggle("has-zones", members.some((member) => member.zone));
  byId("members").classList.toggle("has-trial", trial !== null);
  arrangeRows();
}

/** @param {Traffic[]} traffic in the order of the ring's members */
export function showTraffic(traffic) {
  const now = performance.now();
  const loads = loadShares(rows.map((row) => row.member.name), traffic, now - last.at);
  rows.forEach((row, index) => {
    const { reachable, ejected, requests, inFlight, errors } = traffic[index];
    const before = last.requests.get(row.member.name) ?? requests;
    // A router that has restarted counts from zero again.
    row.rate = (Math.max(requests - before, 0) * 1000) / Math.max(now - last.at, 1);
    const state = !row.member.ready ? "unavailable" : !reachable ? "unreachable" : ejected ? "ejected" : "ready";
    row.cells.state.className = state;
    setText(row.cells.state, state);
    setText(row.cells.load, loads ? percent(loads[index]) : "");
    setText(row.cells.rate, formatRate(row.rate));
    setText(row.cells.inFlight, String(inFlight));
    setText(row.cells.errors, String(errors));
  });
  last = { at: now, requests: new Map(rows.map((row, index) => [row.member.name, traffic[index].requests])) };

  const rate = rows.reduce((sum, row) => sum + row.rate, 0);
  const requests = traffic.reduce((sum, member) => sum + member.requests, 0);
  const totals = `Through this router: ${counted(requests, "request")}, now ${formatRate(rate)} a second.`;
  setText(byId("totals"), rows.length ? totals : "The ring has no members, so requests are answered with 503.");
  // Both can depend on what has just changed.
  if (inputById("order").value === "traffic" || inputById("filter").value !== "") arrangeRows();
}

/** @type {(rate: number) => string} */
const formatRate = (rate) => rate.toLocaleString("en", { maximumFractionDigits: rate < 10 ? 1 : 0 });

/** Applies the filter and the order. */
export function arrangeRows() {
  const wanted = inputById("filter").value.toLowerCase();
  const order = ORDERS[inputById("order").value];
  const shown = rows
    .filter(({ member, cells }) =>
      [member.name, member.address, member.zone, cells.state.textContent].join(" ").toLowerCase().includes(wanted),
    )
    .sort((a, b) => order(a, b) || compareNames(a.member.name, b.member.name));
  const listed = byId("member-rows").children;
  // Moving rows that are already in place would take the focus from them.
  if (listed.length !== shown.length || shown.some((row, index) => row.element !== listed[index])) {
    byId("member-rows").replaceChildren(...shown.map((row) => row.element));
  }
  setText(byId("listed"), shown.length < rows.length ? `${shown.length} of ${rows.length}` : String(rows.length));
}

/** @param {string | null} name */
export function chooseRow(name) {
  for (const row of rows) {
    const chosen = row.element.classList.toggle("chosen", row.member.name === name);
    row.element.querySelector("button")?.setAttribute("aria-pressed", String(chosen));
  }
}
