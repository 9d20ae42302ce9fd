// What every part of the page shares: elements, numbers and the members' colours.

/** @type {(id: string) => HTMLElement} */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {(id: string) => HTMLInputElement} */
export const inputById = (id) => /** @type {HTMLInputElement} */ (byId(id));

/**
 * Strings become text nodes, so that no name or key is ever read as markup.
 * @param {string} tag
 * @param {string} className
 * @param {...(string | Node)} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/**
 * Leaves equal text alone, so that a selection survives the next refresh.
 * @param {Element} target
 * @param {string} text
 */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/** @type {(share: number) => string} */
export const percent = (share) => `${(share * 100).toFixed(share > 0 && share < 0.01 ? 3 : 1)}%`;

/** @type {(count: number, noun: string) => string} */
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** Puts cache-2 before cache-10. */
export const compareNames = new Intl.Collator("en", { numeric: true }).compare;

/** Steps of this angle keep any number of hues far apart. */
const GOLDEN_ANGLE = 137.508;

/** @type {Map<string, number>} */
let colourNumbers = new Map();

/**
 * Members keep their colours, and a newcomer takes the first that is free.
 * @param {string[]} names
 */
export function assignColours(names) {
  const present = new Set(names);
  colourNumbers = new Map([...colourNumbers].filter(([name]) => present.has(name)));
  const taken = new Set(colourNumbers.values());
  let next = 0;
  for (const name of names.filter((name) => !colourNumbers.has(name)).sort(compareNames)) {
    while (taken.has(next)) next++;
    colourNumbers.set(name, next++);
  }
}

/**
 * Lightness varies too, for those who cannot tell some hues apart. A member that has left is grey.
 * @param {string} name
 */
export function colour(name) {
  const number = colourNumbers.get(name);
  if (number === undefined) return "var(--quiet)";
  return `oklch(${[0.58, 0.68, 0.8][number % 3]} 0.14 ${(255 + number * GOLDEN_ANGLE) % 360})`;
}

/**
 * A member's name after its colour.
 * @param {string} name
 */
export function memberLabel(name) {
  const label = element("span", "member", element("bdi", "", name));
  label.style.setProperty("--colour", colour(name));
  return label;
}

/** @type {(names: string[]) => (string | Node)[]} */
export const memberList = (names) => names.flatMap((name) => [", ", memberLabel(name)]).slice(1);
