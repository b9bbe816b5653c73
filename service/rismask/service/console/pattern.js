// The far field of the mask on show: what the service says that distant receivers get by way of the surface.

import { call } from "./api.js";
import { frameOf, offsetsOf } from "./geometry.js";
import { Plot } from "./plot.js";

const RANGE_DB = 30;
const MOST_COLUMNS = 4096;
const MOST_LINKS = 2 ** 21;
const FEWEST_ANGLES = 15;
const RADIANS = Math.PI / 180;

export class Pattern {
  constructor(host, maxHeight) {
    this.plot = new Plot(host, maxHeight);
  }

  /** Its `levels` are null for a scene that is too large, or has several surfaces. */
  async fetch(scene, cells, mask, signal) {
    const columns = Math.min(MOST_COLUMNS, MOST_LINKS / mask.size) / (scene?.tx.length * [scene?.frequency_hz].flat().length);
    const count = Math.floor(Math.sqrt(columns));
    if (!(count >= FEWEST_ANGLES) || Array.isArray(scene.ris)) return { levels: null };
    const far = { ...scene, rx: distantPoints(scene, count), rx_antenna: undefined, direct_path: false };
    const { objectives } = await call("/v1/evaluate", { scene: far, cells, goal: { kind: "power" }, masks: [mask] }, { signal });
    const levels = objectives[0].receivers_db;
    const peak = Math.max(...levels.filter(Number.isFinite));
    return { levels: Array.from({ length: count }, (_, v) => levels.slice(v * count, (v + 1) * count).map((db) => db && db - peak)) };
  }

  /** Each marker has a `point` in space. */
  show(levels, markers, ris) {
    const labels = ["azimuth (°)", "elevation (°)"];
    this.plot.show({ min: [-90, -90], max: [90, 90], labels, levels, range: [-RANGE_DB, 0], legend: "Below the peak (dB)" });
    this.plot.overlay(markers.map((marker) => ({ ...marker, at: directionOf(ris, marker.point) })));
  }
}

/** One at the middle of each pixel, as someone who faces the surface sees them. */
function distantPoints({ ris, frequency_hz }, count) {
  const [out, right, up] = frameOf(ris);
  const size = Math.hypot(...ris.shape.map((cells, i) => cells * (ris.spacing_m[i] ?? ris.spacing_m)));
  const reach = Math.max(100 * size, (20 * size * size * Math.max(...[frequency_hz].flat())) / 3e8);
  const angles = Array.from({ length: count }, (_, i) => (((i + 0.5) / count) * 180 - 90) * RADIANS);
  return angles.flatMap((elevation) =>
    angles.map((azimuth) =>
      ris.center.map((value, i) => {
        const level = Math.cos(azimuth) * out[i] + Math.sin(azimuth) * right[i];
        return value + reach * (Math.cos(elevation) * level + Math.sin(elevation) * up[i]);
      }),
    ),
  );
}

function directionOf(ris, point) {
  const [out, right, up] = offsetsOf(ris, point);
  return [Math.atan2(right, out) / RADIANS, Math.atan2(up, Math.hypot(out, right)) / RADIANS];
}
