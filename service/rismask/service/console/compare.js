// The methods side by side, and the beam's pattern, once the scene has come to rest.

import { call } from "./api.js";
import { byId, element, figure, tableRow } from "./dom.js";
import { Pattern } from "./pattern.js";
import { Latest } from "./results.js";
import { signalOf, withoutJammers, withResponse } from "./signal.js";

const METHODS = ["exact", "refined", "informed", "random"];
const REST_MS = 250;

const pattern = new Pattern(byId("pattern"), 250);
let timer, request, mask;

const methods = new Latest([byId("methods")], fetchRows, ({ rows = [] }) => byId("methods").replaceChildren(...rows));
const beams = new Latest([byId("pattern")], (signal) => pattern.fetch(withoutJammers(request), request.cells, mask, signal), showBeams);

export function cancelComparison() {
  clearTimeout(timer);
  for (const each of [methods, beams]) each.cancel();
}

export function compareSoon(solved, itsMask) {
  cancelComparison();
  [request, mask] = [solved, itsMask];
  timer = setTimeout(() => [methods, beams].forEach((each) => each.refresh()), REST_MS);
}

function showBeams({ levels }) {
  byId("pattern-panel").hidden = !levels;
  if (levels) pattern.show(levels, ["tx", "rx"].flatMap((kind) => request.scene[kind].map((point, i) => ({ kind, id: `far-${kind}${i}`, name: `${kind} ${i}`, point }))), request.scene.ris);
}

async function fetchRows(signal) {
  const sent = request;
  const solve = (changes) => call("/v1/optimize", { ...sent, ...withResponse(sent), time_limit_ms: null, ...changes }, { signal });
  const rows = METHODS.map((method) =>
    solve({ method, continuous: false }).then(
      (answer) => tableRow(method, figure(signalOf(sent, answer.objective, answer).powerDb, 2), figure(answer.goal.value, 2), figure(answer.solve_ms, 1)),
      (error) => element("tr", {}, element("td", {}, method), element("td", { colspan: 3, title: error.message }, "not for this request")),
    ),
  );
  const ideal = solve({ method: "auto", certificate: "none", continuous: true }).then(
    (answer) => tableRow("ideal phases", figure(answer.continuous_db, 2), "", ""),
    () => "",
  );
  return { rows: await Promise.all([...rows, ideal]) };
}
