// The mask as a grid of buttons. It is one stop for the Tab key; the arrows move within it.

import { element } from "./dom.js";

const MOST_CELLS = 4096;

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

  show(bits, columns, fixed) {
    if (bits.length > MOST_CELLS) {
      this.#cells = [];
      this.host.style.gridTemplateColumns = "";
      this.host.replaceChildren(`A mask of more than ${MOST_CELLS} cells is not drawn.`);
      return;
    }
    if (bits.length !== this.#cells.length) {
      const button = (_, n) => element("button", { tabindex: n ? -1 : 0, onclick: () => this.onToggle(n) });
      this.#cells = Array.from(bits, button);
      this.host.replaceChildren(...this.#cells);
    }
    this.#columns = columns;
    this.host.style.gridTemplateColumns = `repeat(${columns}, minmax(0, 1fr))`;
    this.host.style.maxWidth = `${Math.min(400, (400 * columns * columns) / bits.length)}px`;
    this.#cells.forEach((cell, n) => {
      const stuck = n in fixed;
      cell.className = `${bits[n] === "1" ? "one" : ""} ${stuck ? "stuck" : ""}`;
      cell.textContent = stuck ? "×" : "";
      cell.title = cell.ariaLabel = `Cell ${n}: bit ${bits[n]}${stuck ? ", stuck" : ""}`;
    });
  }
}
