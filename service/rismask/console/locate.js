// The Locate view: place a target, run a simulated job, and see how it was found.

import { call, Problem } from "./api.js";
import { byId, numberIn, options } from "./dom.js";
import { showEstimate } from "./estimate.js";
import { axesRow, numbersRow, reloadInputs } from "./forms.js";
import { antennaMarkers, axisLabels, isPoint, project } from "./geometry.js";
import { jobList, JOBS, statusText } from "./joblist.js";
import { showMessages } from "./messages.js";
import { Plot } from "./plot.js";
import { locatePresets } from "./presets.js";

const FLOOR = [0, 1];
const RANGE_DB = 20;

const view = byId("locate-view");
const plot = new Plot(byId("likelihood"), 540);
// The API gives back no requests, so only jobs made on this page have their scene and truth drawn.
const submitted = new Map();
let preset;
// Raised by whatever makes the job on show obsolete, so that its late answers are dropped.
let turn = 0;

export const refresh = jobList((id) => follow(() => call(`${JOBS}/${id}`)));

const numCells = () => preset.request.scene.ris.shape.reduce((a, b) => a * b);

function submit(event) {
  event.preventDefault();
  const method = byId("locate-method").value;
  const request = structuredClone({
    ...preset.request,
    method,
    map: true,
    communication_cells: byId("split").valueAsNumber,
    probes: method === "joint" ? numberIn(byId("probes")) : undefined,
    simulation: { target: byId("empty").checked ? null : preset.target, snr_db: numberIn(byId("snr")) },
  });
  follow(async () => {
    const job = await call(JOBS, request);
    submitted.set(job.id, request);
    return job;
  });
}

async function follow(fetchFirst) {
  clear();
  const mine = turn;
  try {
    let job = await fetchFirst();
    refresh();
    while (mine === turn) {
      showJob(job);
      if (job.status !== "queued" && job.status !== "running") break;
      job = await call(`${JOBS}/${job.id}?wait_s=0.25`);
    }
    refresh();
  } catch (error) {
    if (mine === turn) showMessages(view, { error });
  }
}

function showJob(job) {
  byId("progress").value = job.progress;
  byId("job-status").textContent = `Job ${job.id.slice(0, 8)}: ${statusText(job)}`;
  showMessages(view, { error: job.error && new Problem(job.error), warnings: job.warnings });
  if (!job.result) return;
  const request = submitted.get(job.id);
  const { map, position, candidates } = job.result;
  const truth = request?.simulation.target;
  showEstimate(job.result, truth);
  if (!map) return;
  const axes = map.axes.map((name) => "xyz".indexOf(name));
  const [min, max] = [0, -1].map((end) => [map.u_m.at(end), map.v_m.at(end)]);
  if (min.some((value, i) => value === max[i])) return;
  const across = [..."xyz"].find((name) => !map.axes.includes(name));
  byId("map-title").textContent = `Likelihood${map.envelope ? " envelope" : ""} at ${across} = ${map.at_m.toFixed(3)} m`;
  const legend = "Echo energy explained (dB)";
  plot.show({ min, max, labels: axisLabels(axes), levels: map.explained_db, range: [-RANGE_DB, 0], legend });
  const marker = (kind, name, point) => ({ id: name, kind, name, at: project(point, axes) });
  plot.overlay([
    ...(request ? antennaMarkers(request.scene, axes) : []),
    ...candidates.slice(1).map((point, i) => marker("candidate", `Candidate ${i + 2}`, point)),
    ...(truth ? [targetMarker(truth)] : []),
    ...(position ? [marker("estimate", "Estimate", position)] : []),
  ]);
}

function targetMarker(position) {
  const move = (to) => {
    [preset.target[0], preset.target[1]] = to;
    reloadInputs(byId("target-form"));
    clear();
  };
  return { id: "target", kind: "truth", name: "Target", caption: "Target", at: project(position, FLOOR), move };
}

/** Back to the bare region, as the settings now stand. */
function clear() {
  turn++;
  const { scene, region } = preset.request;
  const split = byId("split").valueAsNumber;
  byId("split-text").textContent = `${split} communicate, ${numCells() - split} sense`;
  byId("probes").disabled = byId("locate-method").value === "scan";
  byId("progress").value = 0;
  byId("job-status").textContent = "";
  byId("map-title").textContent = "Region, from above";
  showEstimate(null);
  showMessages(view, {});
  plot.show({ min: project(region.min, FLOOR), max: project(region.max, FLOOR), labels: axisLabels(FLOOR) });
  const present = !byId("empty").checked && isPoint(preset.target);
  plot.overlay([...antennaMarkers(scene, FLOOR), ...(present ? [targetMarker(preset.target)] : [])]);
}

function openPreset() {
  preset = structuredClone(locatePresets[byId("locate-preset").value]);
  Object.assign(byId("split"), { max: numCells(), value: numCells() / 2 });
  const target = numbersRow("Target (m)", "simulation.target", ["x", "y", "z"], preset.target, clear);
  byId("target-form").replaceChildren(axesRow(), ...target);
  clear();
}

export function start() {
  byId("locate-preset").append(...options(Object.keys(locatePresets)));
  byId("locate-preset").onchange = openPreset;
  for (const id of ["empty", "snr", "split", "locate-method", "probes"]) byId(id).oninput = clear;
  byId("job-form").onsubmit = submit;
  openPreset();
  refresh();
  setInterval(() => view.hidden || document.hidden || refresh(), 1000);
}
