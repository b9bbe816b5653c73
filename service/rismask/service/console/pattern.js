// The far field of the mask on show: what the service says that distant receivers get by way of the surface.

import { call } from "./api.js";
import { byId } from "./dom.js";
import { frameOf } from "./geometry.js";
import { Plot } from "./plot.js";

const RANGE_DB = 30;
const MOST_COLUMNS = 4096;
const MOST_LINKS = 2 ** 21;
const FEWEST_ANGLES = 15;
const RADIANS = Math.PI / 180;

const plot = new Plot(byId("pattern"), 250);

export async function showPattern({ scene, cells }, mask, signal) {
  const columns = Math.min(MOST_COLUMNS, MOST_LINKS / mask.size) / (scene?.tx.length * [scene?.frequency_hz].flat().length);
  const count = Math.floor(Math.sqrt(columns));
  let levels = null;
  if (count >= FEWEST_ANGLES && !Array.isArray(scene.ris)) {
    const far = { ...scene, rx: distantPoints(scene, count), rx_antenna: undefined, direct_path: false };
    const body = { scene: far, cells, goal: { kind: "power" }, masks: [mask] };
    levels = await call("/v1/evaluate", body, signal).then((answer) => answer.objectives[0].receivers_db, () => null);
  }
  if (signal.aborted) return;
  byId("pattern-panel").hidden = !levels;
  byId("pattern").style.opacity = 1;
  if (!levels) return;
  const peak = Math.max(...levels.filter(Number.isFinite));
  const rows = Array.from({ length: count }, (_, v) => levels.slice(v * count, (v + 1) * count).map((db) => db && db - peak));
  const labels = ["azimuth (°)", "elevation (°)"];
  plot.show({ min: [-90, -90], max: [90, 90], labels, levels: rows, range: [-RANGE_DB, 0], legend: "Below the peak (dB)" });
  const marker = (kind) => (point, i) => ({ id: `far-${kind}${i}`, kind, name: `${kind} ${i}`, at: directionOf(scene.ris, point) });
  plot.overlay([...scene.tx.map(marker("tx")), ...scene.rx.map(marker("rx"))]);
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
  const [out, right, up] = frameOf(ris).map((axis) => axis.reduce((sum, part, i) => sum + part * (point[i] - ris.center[i]), 0));
  return [Math.atan2(right, out) / RADIANS, Math.atan2(up, Math.hypot(out, right)) / RADIANS];
}
