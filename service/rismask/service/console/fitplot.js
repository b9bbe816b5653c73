// What a fit predicts against what was measured.

import { call } from "./api.js";
import { byId } from "./dom.js";
import { Plot } from "./plot.js";

const plot = new Plot(byId("fit-plot"), 460);

/** [reading][user], with NaN for one that was lost. A JSON request comes with no `measured_db`. */
export function measuredDb({ measured_db, request: { power_db = measured_db, csi } }) {
  if (power_db) return power_db.map((row) => [row].flat().map((db) => db ?? NaN));
  const squares = (values) => [values].flat().reduce((sum, value) => sum + (value ?? NaN) ** 2, 0);
  return csi?.re?.map((re, p) => [10 * Math.log10(squares(re) + squares(csi.im[p]))]) ?? [];
}

/** Pairs of a reading and its prediction, through the meter that was fitted. Readings before a change are left out. */
export async function fetchPoints(read, { model, fit, notes = [] }, signal) {
  const measured = measuredDb(read);
  const { objectives } = await call("/v1/evaluate", { ...model, goal: { kind: "power" }, masks: read.request.masks }, { signal });
  const levels = objectives.map(({ power_db, receivers_db }) => (measured[0]?.length > 1 ? receivers_db : [power_db]));
  const { lag = 0, smoothing = 0 } = fit.meter ?? {};
  const changes = notes.map(({ code, facts }) => (code === "changed" ? facts : facts?.causes?.changed)).filter(Boolean);
  const isUsed = (p, user) => p >= lag && changes.every((change) => p >= change.reading || (change.user ?? user) !== user);
  const predicted = (p, user) => (1 - smoothing) * (levels[p - lag][user] ?? NaN) + (smoothing && smoothing * measured[p - 1]?.[user]);
  return measured.flatMap((row, p) => row.flatMap((db, user) => (isUsed(p, user) ? [[db, predicted(p, user)]] : []))).filter((pair) => pair.every(Number.isFinite));
}

export function showPoints(points) {
  byId("fit-plot").hidden = !points.length;
  if (!points.length) return;
  const sorted = Float64Array.from(points, ([db]) => db).sort();
  const [low, high] = [sorted[Math.floor(0.01 * sorted.length)] - 1, sorted.at(-1) + 1];
  plot.show({ min: [low, low], max: [high, high], labels: ["measured (dB)", "fitted (dB)"] });
  const inside = points.filter((pair) => pair.every((db) => db >= low && db <= high));
  plot.overlay([], [{ kind: "diagonal", points: [[low, low], [high, high]] }, { kind: "dots", points: inside }]);
}
