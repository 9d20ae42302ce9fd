// Follows the router: counters every second, and a new picture whenever the ring has changed.

/** @import { Picture } from "./api.js" */
import { Refusal, getArcs, getPicture, getStatus, ringName } from "./api.js";
import { showChange } from "./change.js";
import { drawCircle, highlight } from "./circle.js";
import { lookUp } from "./lookup.js";
import { arrangeRows, chooseRow, listMembers, showTraffic } from "./members.js";
import { showRouting, showSources } from "./sources.js";
import { showTransit } from "./transit.js";
import { assignColours, byId, element, setText } from "./view.js";

const REFRESH_MS = 1000;

/** @type {Picture | null} */
let picture = null;
/** The member whose positions are highlighted. @type {string | null} */
let chosen = null;

async function refresh() {
  const { rings, problem, ring } = await getStatus();
  showRings(rings);
  if (ring && ring.version !== picture?.version) showPicture(await getPicture());
  // If the ring changed again in between, these counters are those of other members.
  if (ring && ring.version === picture?.version) showTraffic(ring.traffic);
  if (ring) showSources(ring.sources);
  showProblem(problem);
  byId("ring").hidden = ring === null;
  await lookUp();
}

/** @param {Picture} next */
function showPicture(next) {
  picture = next;
  document.title = `${next.name} · Ringward`;
  setText(byId("name"), next.name);
  const trial = next.trial ? [`trial at ${next.trial.percent}%: ${next.trial.scheme}`] : [];
  const facts = [next.scheme, ...trial, `generation ${next.generation}`, `digest ${next.digest}`];
  setText(byId("facts"), facts.join(" · "));
  assignColours(next.members.map((member) => member.name));
  drawCircle(next);
  listMembers(next);
  showRouting(next.routing);
  showChange(next.change);
  showTransit(next.transit);
  void choose(next.members.some((member) => member.name === chosen) ? chosen : null);
}

/** @param {string[]} names */
function showRings(names) {
  const links = (names.length > 1 ? names : []).map((name, index) => {
    const link = element("a", "", name);
    link.setAttribute("href", `?ring=${encodeURIComponent(name)}`);
    if (ringName === null ? index === 0 : name === ringName) link.setAttribute("aria-current", "page");
    return link;
  });
  const unchanged = byId("rings").textContent === links.map((link) => link.textContent).join("");
  if (!unchanged) byId("rings").replaceChildren(...links);
}

/** @param {string | null} problem */
function showProblem(problem) {
  byId("problem").hidden = problem === null;
  setText(byId("problem"), problem === null ? "" : problem[0].toUpperCase() + problem.slice(1));
}

/** @param {string | null} name */
async function choose(name) {
  chosen = name;
  chooseRow(name);
  // A router that does not answer is reported by the next refresh.
  const arcs = name === null ? [] : await getArcs(name).catch(() => []);
  if (chosen === name) highlight(name, arcs);
}

async function follow() {
  try {
    if (!document.hidden) await refresh();
    byId("ring").classList.remove("stale");
  } catch (error) {
    showProblem(error instanceof Refusal ? error.message : "the router does not answer; trying again");
    byId("ring").classList.add("stale");
  }
  setTimeout(follow, REFRESH_MS);
}

byId("key").addEventListener("input", lookUp);
byId("filter").addEventListener("input", arrangeRows);
byId("order").addEventListener("change", arrangeRows);
byId("ring").addEventListener("click", ({ target }) => {
  const name = /** @type {Element} */ (target).closest("[data-member]")?.getAttribute("data-member");
  if (name) void choose(name === chosen ? null : name);
});
void follow();
