// The figures of a job's result, and its close-up.

import { byId, figure, tableRow } from "./dom.js";
import { Plot } from "./plot.js";

const closeUp = new Plot(byId("close-up"), 190);

function verdict(result) {
  if (!result.detected) return result.model_fits ? "no echo" : "cannot tell";
  return result.ambiguous ? "ambiguous" : "located";
}

/** `result` is null while there is none, and `truths` empty where the targets are not known. */
export function showEstimate(result, targets, truths) {
  byId("verdict").textContent = result ? verdict(result) : "–";
  byId("error").textContent = figure(result?.error_m == null ? null : 1000 * result.error_m, 1, "mm");
  byId("probes-used").textContent = figure(result?.probes_used, 0);
  byId("link-power").textContent = figure(result?.communication_power_db, 2, "dB");
  const row = (name, values, digits) => (values ? [tableRow(name, ...values.map((value) => figure(value, digits)))] : []);
  byId("estimate").replaceChildren(
    ...targets.flatMap(({ position, std_m }, i) => [
      ...row(`Estimate ${i} (m)`, position, 4),
      ...row("σ (mm)", std_m?.map((value) => 1000 * value), 2),
    ]),
    ...truths.flatMap((truth, i) => row(`Target ${i} (m)`, truth, 4)),
    ...(result?.candidates ?? []).slice(1).flatMap((point, i) => row(`Candidate ${i + 2} (m)`, point, 4)),
  );
  byId("close-up-panel").hidden = !result?.std_m || result.ambiguous;
  const miss = (truth) => Math.hypot(...truth.map((value, i) => value - result.position[i]));
  if (!byId("close-up-panel").hidden) showCloseUp(result, truths.toSorted((a, b) => miss(a) - miss(b))[0]);
}

function showCloseUp({ position, std_m }, truth) {
  const [su, sv] = std_m.map((value) => 2000 * value);
  const offset = truth && [0, 1].map((i) => 1000 * (truth[i] - position[i]));
  const reach = 1.3 * Math.max(su, sv, 1e-3, ...(offset ?? []).map(Math.abs));
  closeUp.show({ min: [-reach, -reach], max: [reach, reach], labels: ["x − estimate (mm)", "y − estimate (mm)"] });
  closeUp.overlay(offset ? [{ id: "truth", kind: "truth", at: offset, name: "Truth" }] : [], [
    { kind: "estimate", points: [[-su, 0], [su, 0]] },
    { kind: "estimate", points: [[0, -sv], [0, sv]] },
  ]);
}
