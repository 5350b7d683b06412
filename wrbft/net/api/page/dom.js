// Everything on the page is built from nodes, never from markup, so a site's name stays text.

const PALETTE = ["#3b82f6", "#f59e0b", "#14b8a6", "#c061e8", "#84b816", "#ec6aa8", "#38bdf8"];
const GOLDEN_ANGLE = 137.5;

function fill(element, { group, ...attributes }, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (group !== undefined) {
    const colour = PALETTE[group] ?? `hsl(${(group * GOLDEN_ANGLE) % 360} 65% 55%)`;
    element.style.setProperty("--group", colour);
  }
  element.append(...children);
  return element;
}

/** An element. The attribute `group` gives it that group's colour. */
export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const line = (kind, from, to, more) =>
  svg("line", { class: kind, x1: from.x, y1: from.y, x2: to.x, y2: to.y, ...more });

/** Replace an element's content, unless it is the same: a selection or a tooltip then survives. */
export function show(id, ...children) {
  const element = document.getElementById(id);
  const next = element.cloneNode();
  next.append(...children);
  if (!next.isEqualNode(element)) element.replaceChildren(...next.childNodes);
}

export const count = (value) => Math.round(value).toLocaleString("en");

export const duration = (ms) =>
  ms >= 1000 ? `${+(ms / 1000).toFixed(1)} s` : `${+ms.toFixed(ms < 10 ? 1 : 0)} ms`;

export function age(ms) {
  const seconds = Math.max(0, ms / 1000);
  const units = [["d", 86400], ["h", 3600], ["min", 60]];
  const [unit, size] = units.find(([, size]) => seconds >= size) ?? ["s", 1];
  return `${count(Math.floor(seconds / size))} ${unit}`;
}

/** The least of 1, 2, 5, 10, 20... (or 0.5, 0.2...) that is not below a value. */
export function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 5, 10].find((step) => step * power >= value);
}
