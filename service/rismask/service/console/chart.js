// Values against a count or a time.

import { element, svg } from "./dom.js";
import { label, ticks, upright } from "./plot.js";

const [LEFT, TOP, BOTTOM] = [52, 8, 40];

export class Chart {
  #svg = svg("svg", { role: "img" });
  #shown;

  constructor(host, height) {
    Object.assign(this, { host, height });
    host.append(element("div", { class: "plot" }, this.#svg));
    new ResizeObserver(() => requestAnimationFrame(() => this.#shown && this.show(this.#shown))).observe(host);
  }

  /** `across` goes from left to right and `down` from the top. Each of `series` is {points: [[x, y]], colour, size}. */
  show(shown) {
    const { across, down, labels, series } = (this.#shown = shown);
    const [width, height] = [this.host.clientWidth - LEFT - 12, this.height];
    if (width <= 0) return;
    const x = (value) => (LEFT + (width * (value - across[0])) / (across[1] - across[0])).toFixed(1);
    const y = (value) => (TOP + height * Math.min(Math.max((value - down[0]) / (down[1] - down[0]), 0), 1)).toFixed(1);
    const dots = (points) => points.filter(([at]) => at >= across[0] && at <= across[1]).map(([at, value]) => `M${x(at)} ${y(value)}h0`);
    const levels = ticks(Math.min(...down), Math.max(...down), height / 30);
    this.#svg.setAttribute("width", this.host.clientWidth);
    this.#svg.setAttribute("height", TOP + height + BOTTOM);
    this.#svg.setAttribute("aria-label", `${labels[1]} against ${labels[0]}`);
    this.#svg.replaceChildren(
      ...levels.flatMap((value) => [svg("path", { class: "rule", d: `M${LEFT} ${y(value)}h${width}` }), label(LEFT - 7, y(value), value, "end")]),
      svg("rect", { class: "frame", x: LEFT, y: TOP, width, height }),
      ...ticks(...across, width / 70).map((value) => label(x(value), TOP + height + 14, value)),
      label(LEFT + width / 2, TOP + height + 32, labels[0]),
      upright(8, TOP + height / 2, labels[1]),
      ...series.map(({ points, colour, size = 3.5 }) => svg("path", { class: "series", stroke: colour, "stroke-width": size, d: dots(points).join("") })),
    );
  }
}
