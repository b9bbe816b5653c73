// The caller's newest jobs.

import { call, latestOnly } from "./api.js";
import { byId, element, tableRow } from "./dom.js";
import { showErrorIn } from "./messages.js";

export const JOBS = "/v1/localization/jobs";
const UNFINISHED = ["queued", "running", "waiting"];

export const statusText = (job) =>
  job.status === "running" ? `running, ${Math.round(100 * job.progress)}%` : job.status;

/** Returns the function that brings the list up to date. */
export function jobList(onOpen) {
  const slot = document.querySelector('[data-field="jobs"]');
  // Rows are kept and changed in place, so that a click or the keyboard's focus survives a refresh.
  const rows = new Map();

  function makeRow(job) {
    const name = job.id.slice(0, 8);
    const cancel = () => call(`${JOBS}/${job.id}/cancel`, {}).then(refresh, (error) => showErrorIn(slot, error));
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
    const [wanted, present] = [ids.map((id) => rows.get(id)), byId("jobs").children];
    if (wanted.length !== present.length || wanted.some((row, i) => row !== present[i])) {
      byId("jobs").replaceChildren(...wanted);
    }
  }

  const refresh = latestOnly(() => call(`${JOBS}?limit=10`), show);
  return refresh;
}
