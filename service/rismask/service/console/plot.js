// A plane drawn to scale: axes, a heat map with its colour bar, and markers that can be moved.

import { paint, STOPS } from "./colours.js";
import { element, svg } from "./dom.js";
import { holds } from "./geometry.js";

const MARGIN = { left: 52, top: 18, bottom: 40 };
const GLYPHS = {
  tx: "M0-8 7 5H-7Z",
  rx: "M-6-6H6V6H-6Z",
  truth: "M-9 0A9 9 0 0 0 9 0 9 9 0 0 0-9 0",
  estimate: "M-6 0H6M0-6V6",
  candidate: "M0-7 7 0 0 7-7 0Z",
};
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 5);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= rough);
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Array.from({ length }, (_, i) => Number(((first + i) * step).toPrecision(10)));
}

export const label = (x, y, text, anchor = "middle") =>
  svg("text", { x, y, "text-anchor": anchor, "dominant-baseline": "middle" }, text);

export const upright = (x, y, text) => svg("g", { transform: `translate(${x} ${y}) rotate(-90)` }, label(0, 0, text));

const outlined = (d) => [svg("path", { class: "halo", d }), svg("path", { class: "mark", d })];

/** All that comes before it keeps its height, so that no message moves it under the pointer. Gives the undoing. */
function holdStill(host) {
  const before = [];
  for (let node = host; node.tagName !== "MAIN"; node = node.parentElement) {
    for (let other = node.previousElementSibling; other; other = other.previousElementSibling) before.push(other);
  }
  const held = before.filter((node) => !node.matches(".tray")).map((node) => [node, node.getBoundingClientRect().height]);
  for (const [node, height] of held) Object.assign(node.style, { height: `${height}px`, overflow: "clip" });
  return () => held.forEach(([node]) => Object.assign(node.style, { height: "", overflow: "" }));
}

export class Plot {
  #canvas = element("canvas");
  #axes = svg("g");
  #lines = svg("g");
  #markerLayer = svg("g");
  #svg = svg("svg", { role: "group" }, this.#axes, this.#lines, this.#markerLayer);
  #box = element("div", { class: "plot" }, this.#canvas, this.#svg);
  #markers = new Map();
  #view;
  #overlay = { markers: [], lines: [] };

  constructor(host, maxHeight) {
    this.host = host;
    this.maxHeight = maxHeight;
    host.append(this.#box);
    new ResizeObserver(() => requestAnimationFrame(() => this.#layOut())).observe(host);
  }

  /**
   * `view` is {min: [u, v], max: [u, v], labels: [u, v]}, and for a heat map also {levels, range, legend}.
   * `extent` is the {min, max} of a map that fills only a part, and `outside` the corners of a part to cover.
   */
  show(view) {
    this.#view = view;
    if (view.levels) paint(this.#canvas, view.levels, view.range);
    else this.#canvas.width = 1;
    this.#svg.setAttribute("aria-label", `${view.legend ?? "Plot"} over ${view.labels.join(" and ")}`);
    this.#layOut();
  }

  /** A marker is {id, kind, at: [u, v], name, caption, colour, move}. A line is {kind, points}, and not joined if of kind dots. */
  overlay(markers, lines = []) {
    this.#overlay = { markers, lines };
    if (this.scale) this.#drawOverlay();
  }

  #x = (u) => MARGIN.left + (u - this.#view.min[0]) * this.scale;
  #y = (v) => MARGIN.top + (this.#view.max[1] - v) * this.scale;

  #layOut() {
    if (!this.#view || !this.host.clientWidth) return;
    const { min, max, labels, levels } = this.#view;
    const right = levels ? 80 : 12;
    const room = this.host.clientWidth - MARGIN.left - right;
    this.scale = Math.min(room / (max[0] - min[0]), this.maxHeight / (max[1] - min[1]));
    const [left, top, end, bottom] = [MARGIN.left, MARGIN.top, this.#x(max[0]), this.#y(min[1])];
    const [width, height] = [end - left, bottom - top];
    this.#box.style.width = `${end + right}px`;
    this.#svg.setAttribute("width", end + right);
    this.#svg.setAttribute("height", bottom + MARGIN.bottom);
    const { min: low, max: high } = this.#view.extent ?? this.#view;
    const [across, down] = [0, 1].map((i) => (high[i] - low[i]) * this.scale);
    this.#canvas.style.cssText = `left:${this.#x(low[0])}px;top:${this.#y(high[1])}px;width:${across}px;height:${down}px`;
    this.#axes.replaceChildren(
      ...(this.#view.outside?.length ? this.#cover(this.#view.outside) : []),
      svg("rect", { class: "frame", x: left, y: top, width, height }),
      ...ticks(min[0], max[0], width / 60).flatMap((u) => [
        svg("path", { class: "frame", d: `M${this.#x(u)} ${bottom}v4` }),
        label(this.#x(u), bottom + 14, u),
      ]),
      ...ticks(min[1], max[1], height / 50).flatMap((v) => [
        svg("path", { class: "frame", d: `M${left} ${this.#y(v)}h-4` }),
        label(left - 7, this.#y(v), v, "end"),
      ]),
      label(left + width / 2, bottom + 32, labels[0]),
      upright(8, top + height / 2, labels[1]),
      ...(levels ? this.#colourBar(end + 18, top, height) : []),
    );
    this.#drawOverlay();
  }

  #cover(corners) {
    const id = `${this.host.id}-hatch`;
    const points = corners.map(([u, v]) => `${this.#x(u)},${this.#y(v)}`).join(" ");
    const stripes = [svg("rect", { width: 8, height: 8 }), svg("path", { d: "M4 0V8" })];
    return [
      svg("pattern", { id, class: "hatch", width: 8, height: 8, patternUnits: "userSpaceOnUse", patternTransform: "rotate(45)" }, ...stripes),
      svg("polygon", { class: "outside", points, fill: `url(#${id})` }, svg("title", {}, "Behind the surface: outside the model")),
    ];
  }

  #colourBar(x, y, height) {
    const [low, high] = this.#view.range;
    const id = `${this.host.id}-colours`;
    const stops = STOPS.map((rgb, i) => svg("stop", { offset: i / (STOPS.length - 1), "stop-color": `rgb(${rgb})` }));
    const place = (level) => y + (height * (high - level)) / (high - low);
    return [
      svg("linearGradient", { id, x1: 0, y1: 1, x2: 0, y2: 0 }, ...stops),
      svg("rect", { x, y, width: 12, height, fill: `url(#${id})` }),
      ...ticks(low, high, height / 45).map((level) => label(x + 16, place(level), level, "start")),
      upright(x + 54, y + height / 2, this.#view.legend),
    ];
  }

  #drawOverlay() {
    const { markers, lines } = this.#overlay;
    const path = ({ kind, points }) =>
      `M${points.map(([u, v]) => `${this.#x(u)} ${this.#y(v)}`).join(kind === "dots" ? "h0M" : "L")}h0`;
    this.#lines.replaceChildren(...lines.map((line) => svg("g", { class: line.kind }, ...outlined(path(line)))));
    // Markers are kept between drawings, or a drag and the keyboard's focus would end with each.
    const wanted = new Map(markers.filter(({ at }) => holds(this.#view, at)).map((marker) => [marker.id, marker]));
    for (const [id, { node, marker }] of this.#markers) {
      if (wanted.has(id) && !wanted.get(id).move === !marker.move) continue;
      node.remove();
      this.#markers.delete(id);
    }
    for (const [id, marker] of wanted) {
      if (!this.#markers.has(id)) this.#markers.set(id, { node: this.#addMarker(marker) });
      const { node } = Object.assign(this.#markers.get(id), { marker });
      node.setAttribute("transform", `translate(${this.#x(marker.at[0])} ${this.#y(marker.at[1])})`);
      node.style.setProperty("--mark", marker.colour ?? "white");
      node.lastChild.textContent = marker.caption ?? "";
    }
  }

  #addMarker({ id, kind, name, move }) {
    const parts = [svg("circle", { r: 14, fill: "transparent" }), ...outlined(GLYPHS[kind]), label(0, -18, "")];
    const node = svg("g", { class: `marker ${kind}`, "data-marker": id, role: "img", "aria-label": name }, ...parts);
    this.#markerLayer.append(node);
    if (!move) {
      node.style.pointerEvents = "none";
      return node;
    }
    const moveTo = (point) => {
      const { min, max } = this.#view;
      const digits = Math.min(15, Math.max(0, Math.ceil(Math.log10(this.scale) - 0.3)));
      const rounded = point.map((value) => Number(value.toFixed(digits)));
      this.#markers.get(id).marker.move(rounded.map((value, i) => Math.min(max[i], Math.max(min[i], value))));
    };
    node.classList.add("movable");
    node.setAttribute("tabindex", 0);
    node.setAttribute("role", "application");
    node.onpointerdown = (event) => {
      node.setPointerCapture(event.pointerId);
      node.onlostpointercapture = holdStill(this.host);
    };
    node.onpointermove = (event) => {
      if (!node.hasPointerCapture(event.pointerId)) return;
      const corner = this.#svg.getBoundingClientRect();
      const [x, y] = [event.clientX - corner.left - MARGIN.left, event.clientY - corner.top - MARGIN.top];
      moveTo([this.#view.min[0] + x / this.scale, this.#view.max[1] - y / this.scale]);
    };
    node.onkeydown = (event) => {
      if (!ARROWS[event.key]) return;
      event.preventDefault();
      const step = 10 ** Math.round(Math.log10(12 / this.scale));
      moveTo(this.#markers.get(id).marker.at.map((value, i) => value + step * ARROWS[event.key][i]));
    };
    return node;
  }
}
