// The mask as a grid of buttons. It is one stop for the Tab key; the arrows move within it.

import { colourAt } from "./colours.js";
import { element } from "./dom.js";

const MOST_CELLS = 4096;

export const levelsOf = (mask) => mask.levels ?? Array.from(mask.bits, Number);

/** The class and the colour of a cell in one state. */
function lookOf(mask, level) {
  if (!mask.levels) return { shade: level ? "one" : "", background: "" };
  const share = level / (2 ** mask.bits_per_cell - 1);
  return { shade: share < 0.6 ? "one" : "", background: `rgb(${colourAt(share)})` };
}

/** A swatch for each of `count` states. `states` has their [dB, degrees], if all cells share them. */
export const legendOf = (mask, count, states) =>
  Array.from({ length: count }, (_, level) => {
    const { shade, background } = lookOf(mask, level);
    const swatch = element("span", { class: `swatch ${shade}` });
    swatch.style.background = background;
    const phase = states?.[level] ? ` (${Math.round(states[level][1])}°)` : "";
    return element("span", {}, swatch, ` ${mask.levels ? "state" : "bit"} ${level}${phase}`);
  });

export class MaskGrid {
  #cells = [];
  #columns = 1;

  constructor(host, onToggle) {
    this.host = host;
    this.onToggle = onToggle;
    host.onkeydown = (event) => {
      const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -this.#columns, ArrowDown: this.#columns }[event.key];
      const next = this.#cells[this.#cells.indexOf(event.target) + step];
      if (!next) return;
      event.preventDefault();
      for (const cell of this.#cells) cell.tabIndex = cell === next ? 0 : -1;
      next.focus();
    };
  }

  show(mask, columns, fixed) {
    const levels = levelsOf(mask);
    if (levels.length > MOST_CELLS) {
      this.#cells = [];
      this.host.style.gridTemplateColumns = "";
      this.host.replaceChildren(`A mask of more than ${MOST_CELLS} cells is not drawn.`);
      return;
    }
    if (levels.length !== this.#cells.length) {
      const button = (_, n) => element("button", { tabindex: n ? -1 : 0, onclick: () => this.onToggle?.(n) });
      this.#cells = levels.map(button);
      this.host.replaceChildren(...this.#cells);
    }
    this.#columns = columns;
    this.host.style.gridTemplateColumns = `repeat(${columns}, minmax(0, 1fr))`;
    this.host.style.maxWidth = `${Math.min(400, (400 * columns * columns) / levels.length)}px`;
    this.#cells.forEach((cell, n) => {
      const stuck = n in fixed;
      const { shade, background } = lookOf(mask, levels[n]);
      cell.className = `${shade} ${stuck ? "stuck" : ""}`;
      cell.style.background = background;
      cell.textContent = stuck ? "×" : mask.levels && columns <= 24 ? levels[n] : "";
      cell.title = cell.ariaLabel = `Cell ${n}: ${mask.levels ? "state" : "bit"} ${levels[n]}${stuck ? ", stuck" : ""}`;
    });
  }
}
