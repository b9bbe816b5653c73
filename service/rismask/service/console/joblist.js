// The caller's newest jobs.

import { call } from "./api.js";
import { byId, element, keepInOrder, tableRow } from "./dom.js";
import { showErrorIn } from "./messages.js";
import { Latest } from "./results.js";

export const JOBS = "/v1/localization/jobs";
const UNFINISHED = ["queued", "running", "waiting"];

export const statusText = (job) =>
  job.status === "running" ? `running, ${Math.round(100 * job.progress)}%` : job.status;

/** Gives what keeps the list up to date. */
export function jobList(onOpen) {
  const slot = document.querySelector('[data-field="jobs"]');
  // Rows are kept and changed in place, so that a click or the keyboard's focus survives a refresh.
  const rows = new Map();

  function makeRow(job) {
    const name = job.id.slice(0, 8);
    const cancel = () => call(`${JOBS}/${job.id}/cancel`, {}).then(latest.restart, (error) => showErrorIn(slot, error));
    return tableRow(
      element("button", { "aria-label": `Show job ${name}`, onclick: () => onOpen(job.id) }, name),
      job.method,
      "",
      element("button", { "aria-label": `Cancel job ${name}`, onclick: cancel }, "Cancel"),
    );
  }

  function show({ jobs, error }) {
    showErrorIn(slot, error);
    const ids = (jobs ?? []).map((job) => job.id);
    for (const id of rows.keys()) if (!ids.includes(id)) rows.delete(id);
    for (const job of jobs ?? []) {
      if (!rows.has(job.id)) rows.set(job.id, makeRow(job));
      const { cells } = rows.get(job.id);
      cells[2].textContent = statusText(job);
      cells[3].firstChild.hidden = !UNFINISHED.includes(job.status);
    }
    keepInOrder(byId("jobs"), ids.map((id) => rows.get(id)));
  }

  const latest = new Latest([byId("jobs")], (signal) => call(`${JOBS}?limit=10`, undefined, { signal }), show);
  return latest;
}
