// The slots of an exclusive ring that are on their way from one pod to another.

/** @import { Transit } from "./api.js" */
import { byId, counted, element, setText } from "./view.js";

/** @param {Transit | null} transit */
export function showTransit(transit) {
  byId("transit").hidden = transit === null;
  if (transit === null) return;
  const { slots, marks, markCount } = transit;
  const more = markCount > marks.length ? ` These are the oldest of ${markCount} releases.` : "";
  const moving = `Requests for ${counted(slots, "slot")} wait until these pods have released them.${more}`;
  setText(byId("transit-summary"), markCount === 0 ? "None. Each key has one owner at a time." : moving);
  const rows = marks.map(({ pod, slots, since, terminating }) =>
    element(
      "tr",
      "",
      element("td", "", pod),
      element("td", "number", slots === null ? "all slots" : counted(slots, "slot")),
      element("td", "quiet", `since ${new Date(since).toLocaleTimeString()}${terminating ? ", terminating" : ""}`),
    ),
  );
  byId("transit-rows").replaceChildren(...rows);
}
