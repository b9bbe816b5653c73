// The order and the sense in which a board's controller wants its bits.

import { buttonsRow, checkRow, choiceRow, heading, hint, listRow, smallButton } from "./forms.js";
import { isEditable } from "./geometry.js";
import { messageSlot } from "./messages.js";

const MOST_CELLS = 2 ** 16;
const [PLAIN, OWN] = ["row by row", "my own list"];
const back = (place, count, turned) => (turned ? count - 1 - place : place);
// The cell that is sent at place n, as the mask is drawn.
const ORDERS = {
  "column by column": (n, rows, columns) => (n % rows) * columns + Math.floor(n / rows),
  "rows, snaking": (n, _, columns) => n - (n % columns) + back(n % columns, columns, Math.floor(n / columns) % 2),
  "columns, snaking": (n, rows, columns) => back(n % rows, rows, Math.floor(n / rows) % 2) * columns + Math.floor(n / rows),
  "last cell first": (n, rows, columns) => rows * columns - 1 - n,
};
// The name of the order that each wiring was given, so that it can be laid out again for another shape.
const chosen = new WeakMap();

function laidOut(name, [rows, columns]) {
  if (![rows, columns].every((count) => Number.isInteger(count) && count > 0) || rows * columns > MOST_CELLS) return [];
  return Array.from({ length: rows * columns }, (_, n) => ORDERS[name]?.(n, rows, columns) ?? n);
}

function nameOf(wiring, shape) {
  if (wiring.order == null) return PLAIN;
  const name = chosen.get(wiring) ?? Object.keys(ORDERS).find((each) => `${laidOut(each, shape)}` === `${wiring.order}`) ?? OWN;
  chosen.set(wiring, name);
  return name;
}

/** Follow a change of the surface's shape. */
export function rewire({ wiring, scene }) {
  if (wiring && chosen.get(wiring) in ORDERS) wiring.order = laidOut(chosen.get(wiring), scene.ris.shape);
}

export function wiringRows(request, on) {
  const { wiring, scene } = request;
  if (wiring == null) return [heading("Wiring"), buttonsRow(smallButton("Add wiring", "Add wiring", on.rebuild(() => (request.wiring = {}))))];
  const end = [messageSlot("wiring"), buttonsRow(smallButton("Remove wiring", "Remove wiring", on.rebuild(() => delete request.wiring)))];
  if (wiring.constructor !== Object) return [heading("Wiring"), hint("The request has its own list of wirings."), ...end];
  const shape = isEditable(scene) && scene.ris.shape;
  const choose = on.rebuild((name) => {
    wiring.order = name === PLAIN ? undefined : name === OWN ? (wiring.order ?? laidOut(name, shape)) : laidOut(name, shape);
    chosen.set(wiring, name);
  });
  const name = shape ? nameOf(wiring, shape) : OWN;
  const setOrder = on.edit((cells) => (wiring.order = cells.length ? cells : undefined));
  return [
    heading("Wiring"),
    ...(shape ? choiceRow("Order", name === OWN ? null : "wiring.order", [PLAIN, ...Object.keys(ORDERS), OWN], name, choose) : []),
    ...(name === OWN ? listRow("Cells as sent", "wiring.order", wiring.order, "0, 1, 2, …", setOrder) : []),
    ...checkRow("Invert bits", "wiring.invert", wiring.invert, on.edit((is) => (wiring.invert = is))),
    ...checkRow("Low bit first", "wiring.lsb_first", wiring.lsb_first, on.edit((is) => (wiring.lsb_first = is))),
    ...end,
  ];
}
