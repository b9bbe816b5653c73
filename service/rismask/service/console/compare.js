// The methods side by side, and the beam's pattern, once the scene has come to rest.

import { call } from "./api.js";
import { byId, element, figure, tableRow } from "./dom.js";
import { showPattern } from "./pattern.js";

const METHODS = ["exact", "refined", "informed", "random"];
const REST_MS = 250;

let timer;
let pending;

export function cancelComparison() {
  clearTimeout(timer);
  pending?.abort();
  for (const id of ["methods", "pattern"]) byId(id).style.opacity = 0.4;
}

export function compareSoon(request, mask) {
  cancelComparison();
  timer = setTimeout(() => compare(request, mask), REST_MS);
}

async function compare(request, mask) {
  const { signal } = (pending = new AbortController());
  showPattern(request, mask, signal);
  const solve = (changes) => call("/v1/optimize", { ...request, time_limit_ms: null, ...changes }, signal);
  const rows = METHODS.map((method) =>
    solve({ method, continuous: false }).then(
      (answer) => tableRow(method, figure(answer.objective.power_db, 2), figure(answer.goal.value, 2), figure(answer.solve_ms, 1)),
      (error) => element("tr", {}, element("td", {}, method), element("td", { colspan: 3, title: error.message }, "not for this request")),
    ),
  );
  const ideal = solve({ method: "auto", certificate: "none", continuous: true }).then(
    (answer) => tableRow("ideal phases", figure(answer.continuous_db, 2), "", ""),
    () => "",
  );
  const filled = await Promise.all([...rows, ideal]);
  if (signal.aborted) return;
  byId("methods").replaceChildren(...filled);
  byId("methods").style.opacity = 1;
}
