// The figures of a job's result, and its close-up.

import { byId, figure, tableRow } from "./dom.js";
import { Plot } from "./plot.js";

// An ellipse of so many deviations holds a position in a plane 95 times in 100.
const ELLIPSE = 2.45;
const closeUp = new Plot(byId("close-up"), 190);

function verdict(result) {
  if (!result.detected) return result.model_fits ? "no echo" : "cannot tell";
  return result.ambiguous ? "ambiguous" : "located";
}

/** `result` is null while there is none, and `truths` empty where the targets are not known. */
export function showEstimate(result, targets, truths) {
  byId("verdict").textContent = result ? verdict(result) : "–";
  const errors = targets.map((target) => target.error_m).filter((error) => error != null);
  if (!errors.length) errors.push(result?.error_m);
  byId("error").textContent = errors.map((error) => figure(error == null ? null : 1000 * error, 1, "mm")).join("\n");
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
  if (!byId("close-up-panel").hidden) showCloseUp(targets[0], truths.toSorted((a, b) => miss(a) - miss(b))[0]);
}

/** The 95% ellipse along two axes, as steps in metres from the target. An older result has only `std_m`. */
export function ellipse({ std_m, covariance_m2 }, [u, v]) {
  const shared = std_m[u] && covariance_m2 ? covariance_m2[u][v] / std_m[u] : 0;
  const own = Math.sqrt(Math.max(std_m[v] ** 2 - shared ** 2, 0));
  return Array.from({ length: 65 }, (_, i) => {
    const [cos, sin] = [Math.cos, Math.sin].map((part) => ELLIPSE * part((i * Math.PI) / 32));
    return [std_m[u] * cos, shared * cos + own * sin];
  });
}

function showCloseUp(target, truth) {
  const points = ellipse(target, [0, 1]).map((step) => step.map((value) => 1000 * value));
  const offset = truth && [0, 1].map((i) => 1000 * (truth[i] - target.position[i]));
  const reach = 1.3 * Math.max(1e-3, ...[...points.flat(), ...(offset ?? [])].map(Math.abs));
  closeUp.show({ min: [-reach, -reach], max: [reach, reach], labels: ["x − estimate (mm)", "y − estimate (mm)"] });
  closeUp.overlay(offset ? [{ id: "truth", kind: "truth", at: offset, name: "Truth" }] : [], [{ kind: "estimate", points }]);
}
