// Elements are built from nodes and text only, so that no string is ever read as markup.

export const byId = (id) => document.getElementById(id);

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

export const element = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const tableRow = (...cells) => element("tr", {}, ...cells.map((cell) => element("td", {}, cell)));

export const options = (names) => names.map((name) => element("option", {}, name));

/** A number with its unit, or a dash where there is none. */
export const figure = (value, digits, unit = "") =>
  Number.isFinite(value) ? `${value.toFixed(digits)} ${unit}`.trim() : "–";

/** An input's number. Null is sent for an empty one, so that the service names the field. */
export const numberIn = (input) => (Number.isFinite(input.valueAsNumber) ? input.valueAsNumber : null);

/** Moves a row only if it is out of place, since that takes the focus from it. */
export function keepInOrder(host, rows) {
  for (const row of [...host.children]) if (!rows.includes(row)) row.remove();
  rows.forEach((row, i) => host.children[i] === row || host.insertBefore(row, host.children[i] ?? null));
}
