// Where requests' keys come from, and how many came from each source.

/** @import { Picture, SourceCount } from "./api.js" */
import { byId, counted, element, setText } from "./view.js";

/** The sources that are not in the ring's list of key sources. @type {Record<string, string>} */
const WORDS = { member: "X-Ring-Member", session: "A session", none: "No key" };

/** @param {Picture["routing"]} routing */
export function showRouting({ sessions, takesKeyless, keysChanged }) {
  const keyless = takesKeyless ? "goes to any member" : "is refused";
  const rule = sessions === null ? keyless : `stays with one member, by the ${sessions}`;
  setText(byId("keyless"), `A request with no key ${rule}.`);
  byId("keys-changed").hidden = !keysChanged;
}

/** @param {SourceCount[]} counts */
export function showSources(counts) {
  const rows = counts.map(({ source, requests }) =>
    element("tr", "", element("td", "", WORDS[source] ?? source), element("td", "number", counted(requests, "request"))),
  );
  const unchanged = byId("sources").textContent === rows.map((row) => row.textContent).join("");
  if (!unchanged) byId("sources").replaceChildren(...rows);
}
