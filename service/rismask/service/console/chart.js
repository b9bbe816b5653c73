// The loss of each mask against its number.

import { element, svg } from "./dom.js";
import { label, ticks, upright } from "./plot.js";

const [LEFT, TOP, HEIGHT, BOTTOM] = [52, 8, 150, 40];
const MOST_DB = 24;

export class LossChart {
  #svg = svg("svg", { role: "img", "aria-label": "Loss against readings", height: TOP + HEIGHT + BOTTOM });
  #shown = [[], 1];

  constructor(host) {
    this.host = host;
    host.append(element("div", { class: "plot" }, this.#svg));
    new ResizeObserver(() => requestAnimationFrame(() => this.show(...this.#shown))).observe(host);
  }

  /** A point is {number, lossDb, kind}. The axis has the last `span` numbers. */
  show(points, span) {
    this.#shown = [points, span];
    const width = this.host.clientWidth - LEFT - 12;
    if (width <= 0) return;
    const last = Math.max(points.at(-1)?.number ?? 0, span);
    const x = (number) => LEFT + (width * (number - last + span)) / span;
    const y = (lossDb) => TOP + (HEIGHT * Math.min(Math.max(lossDb, 0), MOST_DB)) / MOST_DB;
    const dots = (kind) =>
      points.filter((point) => point.kind === kind && point.number > last - span).map((point) => `M${x(point.number)} ${y(point.lossDb)}h0`);
    this.#svg.setAttribute("width", this.host.clientWidth);
    this.#svg.replaceChildren(
      ...ticks(0, MOST_DB, 5).flatMap((db) => [svg("path", { class: "rule", d: `M${LEFT} ${y(db)}h${width}` }), label(LEFT - 7, y(db), db, "end")]),
      svg("rect", { class: "frame", x: LEFT, y: TOP, width, height: HEIGHT }),
      ...ticks(last - span, last, width / 70).map((number) => label(x(number), TOP + HEIGHT + 14, number)),
      label(LEFT + width / 2, TOP + HEIGHT + 32, "readings: tuning in orange, following in blue"),
      upright(8, TOP + HEIGHT / 2, "loss (dB)"),
      ...["tuned", "dots"].map((kind) => svg("g", { class: kind }, svg("path", { class: "mark", d: dots(kind).join("") }))),
    );
  }
}
