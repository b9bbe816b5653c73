// The figures of a job's result, and its close-up.

import { byId, figure, tableRow } from "./dom.js";
import { Plot } from "./plot.js";

// An ellipse of so many deviations holds a position in a plane 95 times in 100.
const ELLIPSE = 2.45;
const MOST_MATCHED = 7;
const closeUp = new Plot(byId("close-up"), 190);

function verdict(result) {
  if (!result.detected) return result.model_fits ? "no echo" : "cannot tell";
  return result.ambiguous ? "ambiguous" : "located";
}

const apart = (target, truth) => (target && truth ? Math.hypot(...truth.map((value, i) => value - target.position[i])) : 0);

const orders = (items) => (items.length < 2 ? [items] : items.flatMap((item, i) => orders(items.toSpliced(i, 1)).map((rest) => [item, ...rest])));

/** Each truth with its estimate, by the least sum of distances, and then the estimates that are left over. */
export function matched(targets, truths) {
  const count = Math.max(targets.length, truths.length);
  const miss = (order) => order.reduce((sum, target, i) => sum + apart(target, truths[i]), 0);
  const padded = Array.from({ length: count }, (_, i) => targets[i]);
  const best = count > MOST_MATCHED ? padded : orders(padded).reduce((least, order) => (miss(order) < miss(least) ? order : least));
  const nameOf = (i) => (truths.length && i >= truths.length ? `Extra estimate ${i - truths.length + 1}` : `Estimate ${i}`);
  return best.map((target, i) => ({ target, truth: truths[i], name: nameOf(i), isStrongest: target === targets[0] }));
}

/** `result` is null while there is none. */
export function showEstimate(result, pairs) {
  byId("verdict").textContent = result ? verdict(result) : "–";
  const isKnown = pairs.some(({ truth }) => truth);
  const errorOf = ({ target, truth }) => (target ? figure(1000 * (truth ? apart(target, truth) : (target.error_m ?? NaN)), 1, "mm") : "not found");
  const errors = pairs.filter(({ truth }) => truth || !isKnown).map((pair, i, all) => (all.length > 1 ? `${i}: ` : "") + errorOf(pair));
  byId("error").textContent = errors.join("\n") || "–";
  byId("probes-used").textContent = figure(result?.probes_used, 0);
  byId("link-power").textContent = figure(result?.communication_power_db, 2, "dB");
  const row = (name, values, digits) => (values ? [tableRow(name, ...values.map((value) => figure(value, digits)))] : []);
  byId("estimate").replaceChildren(
    ...pairs.flatMap(({ target, truth, name }, i) => [
      ...row(`${name} (m)`, target?.position, 4),
      ...row("σ (mm)", target?.std_m?.map((value) => 1000 * value), 2),
      ...row(`Target ${i} (m)`, truth, 4),
    ]),
    ...(result?.candidates ?? []).slice(1).flatMap((point, i) => row(`Candidate ${i + 2} (m)`, point, 4)),
  );
  byId("close-up-panel").hidden = !result?.std_m || result.ambiguous;
  if (byId("close-up-panel").hidden) return;
  const { target, truth, name } = pairs.find(({ isStrongest }) => isStrongest);
  byId("close-up-title").textContent = `${name}, with its 95% ellipse`;
  showCloseUp(target, truth);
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
