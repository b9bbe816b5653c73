// Stuck cells and shared control lines. Both are numbered by cell, so they are laid out again for another shape.
// A `layout` has what the request cannot hold: {shape, outside, lines, block, own}.

import { Problem } from "./api.js";
import { element } from "./dom.js";
import { buttonsRow, choiceRow, heading, hint, numbersRow, smallButton } from "./forms.js";
import { isEditable } from "./geometry.js";
import { messageSlot } from "./messages.js";

const MOST_CELLS = 2 ** 16;
const MOST_LISTED = 24;
const [SINGLE, OWN] = ["one for each cell", "as loaded"];
// The rows and columns of cells that share a line.
const BLOCKS = { rows: () => [1, MOST_CELLS], columns: () => [MOST_CELLS, 1], blocks: ({ block }) => block };

const isShape = (pair) => pair?.length === 2 && pair.every((count) => Number.isInteger(count) && count > 0);

const labels = ([rows, columns], [high, wide]) =>
  Array.from({ length: rows * columns }, (_, n) => Math.floor(n / columns / high) * Math.ceil(columns / wide) + Math.floor((n % columns) / wide));

/** Of a request as it was loaded. Its groups count as rows, columns or blocks if they are such. */
export function layoutOf({ scene, cells }) {
  const shape = isEditable(scene) && isShape(scene.ris.shape) ? [...scene.ris.shape] : null;
  const [layout, groups] = [{ shape, outside: [], lines: SINGLE, block: [2, 2] }, cells?.groups];
  if (!groups) return layout;
  if (shape && groups.length === shape[0] * shape[1]) {
    const run = (count, step) => Array.from({ length: count }, (_, n) => groups[n * step]).filter((line) => line === groups[0]).length;
    const block = [run(shape[0], shape[1]), run(shape[1], 1)];
    const even = labels(shape, block);
    const pairs = new Set(even.map((line, n) => `${line} ${groups[n]}`));
    if (pairs.size === new Set(even).size && pairs.size === new Set(groups).size) {
      const lines = `${block}` === `1,${shape[1]}` ? "rows" : `${block}` === `${shape[0]},1` ? "columns" : "blocks";
      return { ...layout, lines, block: lines === "blocks" ? block : layout.block };
    }
  }
  return { ...layout, lines: OWN, own: { shape, groups } };
}

/** Follow a change of the shape or of the lines. A stuck cell keeps its row and its column. */
export function layOut(request, layout) {
  const { shape } = request.scene.ris;
  if (!isShape(shape)) return;
  const [cells, columns] = [(request.cells ??= {}), (layout.shape ?? shape)[1]];
  const stuck = [...layout.outside, ...Object.entries(cells.fixed ?? {}).map(([n, level]) => [Math.floor(n / columns), n % columns, level])];
  const inside = stuck.filter(([row, column]) => row < shape[0] && column < shape[1]);
  cells.fixed = inside.length ? Object.fromEntries(inside.map(([row, column, level]) => [row * shape[1] + column, level])) : undefined;
  Object.assign(layout, { shape: [...shape], outside: stuck.filter((each) => !inside.includes(each)) });
  const block = BLOCKS[layout.lines]?.(layout);
  if (layout.lines === OWN) cells.groups = `${layout.own.shape}` === `${shape}` ? layout.own.groups : undefined;
  else cells.groups = isShape(block) && shape[0] * shape[1] <= MOST_CELLS ? labels(shape, block) : undefined;
}

/** Throws where the form says more than the request can. */
export function checkLayout({ scene }, layout) {
  if (layout.lines === "blocks" && !isShape(layout.block)) throw new Problem("Enter two whole numbers above 0.", "block");
  if (BLOCKS[layout.lines] && scene.ris.shape[0] * scene.ris.shape[1] > MOST_CELLS) {
    throw new Problem(`This page shares lines among at most ${MOST_CELLS} cells.`, "cells.groups");
  }
}

/** When a state is removed, the cells that were stuck in it are free, and the others keep theirs. */
export function withoutState({ cells }, layout, state) {
  const moved = (level) => level - (level > state);
  const kept = Object.entries(cells?.fixed ?? {}).filter(([, level]) => level !== state);
  layout.freed = Object.keys(cells?.fixed ?? {}).length - kept.length;
  if (cells?.fixed) cells.fixed = Object.fromEntries(kept.map(([n, level]) => [n, moved(level)]));
  layout.outside = layout.outside.filter((each) => each[2] !== state).map(([row, column, level]) => [row, column, moved(level)]);
}

export function cellRows(request, layout, on) {
  const stuck = element("div");
  stuck.reload = () => stuck.replaceChildren(...stuckRows(request, layout, on));
  stuck.reload();
  stuck.dataset.reloads = "";
  const end = [stuck, messageSlot("cells.fixed", "Stuck cells")];
  if (!isEditable(request.scene)) return end;
  const choose = on.rebuild((name) => {
    layout.lines = name;
    layOut(request, layout);
  });
  return [
    heading("Control lines"),
    ...choiceRow("Shared lines", "cells.groups", [SINGLE, ...Object.keys(BLOCKS), ...(layout.own ? [OWN] : [])], layout.lines, choose),
    ...(layout.lines === "blocks" ? numbersRow("Block", "block", ["rows", "columns"], layout.block, on.edit(() => layOut(request, layout))) : []),
    ...end,
  ];
}

function stuckRows({ cells }, layout, on) {
  const stuck = Object.entries(cells?.fixed ?? {});
  const free = ([n, level]) => smallButton(`${n} in state ${level} ×`, `Free cell ${n}`, on.rebuild(() => delete cells.fixed[n]));
  const freeAll = on.rebuild(() => {
    delete cells?.fixed;
    layout.outside = [];
  });
  const notes = [
    layout.lines === OWN && !cells?.groups && `The loaded lines are for ${layout.own.shape?.join(" × ")} cells, and return with that shape.`,
    layout.outside.length && `Stuck cells outside this shape: ${layout.outside.length}. They return with it.`,
    layout.freed && `Cells that were stuck in the removed state are now free: ${layout.freed}.`,
  ];
  const rows = notes.filter(Boolean).map((text) => hint(text));
  if (!stuck.length && !layout.outside.length) return rows;
  return [...rows, hint(`Stuck cells: ${stuck.length}`), buttonsRow(...stuck.slice(0, MOST_LISTED).map(free), smallButton("Free all", "Free all stuck cells", freeAll))];
}
