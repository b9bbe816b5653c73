// The Locate view: simulate targets or load recorded readings, run a job, and see what it found.

import { call, Problem } from "./api.js";
import { byId, options } from "./dom.js";
import { ellipse, matched, showEstimate } from "./estimate.js";
import { onFile, parseRequest } from "./files.js";
import { checkClear, checkFilled, moverIn } from "./forms.js";
import { antennaMarkers, axisLabels, frameAround, holds, isEditable, isPoint, project, rectangle, surfaceLines } from "./geometry.js";
import { jobForm } from "./jobform.js";
import { jobList, JOBS, statusText } from "./joblist.js";
import { showMessages } from "./messages.js";
import { Plot } from "./plot.js";
import { locatePresets } from "./presets.js";
import { pollWhileShown } from "./results.js";
import { keep, kept, NOT_KEPT } from "./storage.js";

const FLOOR = [0, 1];
const RANGE_DB = 20;
const DOUBLE_CLICK_MS = 500;

const view = byId("locate-view");
const plot = new Plot(byId("likelihood"), 540);
// The API gives back no requests, so only jobs made on this page have their scene and truth drawn.
const submitted = kept("submitted") ?? {};
let request;
let frame = null;
// Whatever makes the job on show obsolete ends this, so that its late answers are dropped.
let following = new AbortController();

const jobs = jobList((id) => follow((signal) => call(`${JOBS}/${id}`, undefined, { signal })));

export const refresh = jobs.restart;

const newKey = () => Array.from(crypto.getRandomValues(new Uint32Array(4)), (part) => part.toString(16)).join("-");

/** The key makes one job of a request that is sent again. The button is off until that job ends, or the form changes. */
function submit(event) {
  event.preventDefault();
  const sent = structuredClone({ ...request, map: true });
  follow(async (signal) => {
    checkFilled(view);
    checkClear(sent.scene);
    byId("submit").disabled = true;
    const job = await call(JOBS, sent, { signal, headers: { "Idempotency-Key": newKey() } });
    submitted[job.id] = { scene: sent.scene, truths: sent.simulation?.targets.map(({ position }) => position) };
    keep("submitted", submitted);
    return job;
  });
}

async function follow(fetchFirst) {
  clear();
  const { signal } = following;
  const rested = new Promise((resolve) => setTimeout(resolve, DOUBLE_CLICK_MS));
  try {
    let job = await fetchFirst(signal);
    keep("job", job.id);
    jobs.poll();
    for (showJob(job); job.status === "queued" || job.status === "running"; showJob(job)) {
      job = await call(`${JOBS}/${job.id}?wait_s=0.25`, undefined, { signal });
    }
    jobs.poll();
  } catch (error) {
    if (!signal.aborted) showMessages(view, { error });
  }
  await rested;
  if (!signal.aborted) byId("submit").disabled = false;
}

function showJob(job) {
  byId("progress").value = job.progress;
  byId("job-status").textContent = `Job ${job.id.slice(0, 8)}: ${statusText(job)}`;
  showMessages(view, { error: job.error && new Problem(job.error), warnings: job.warnings, notes: job.result?.notes });
  if (!job.result) return;
  const { scene, truths = [] } = submitted[job.id] ?? {};
  const { map, position, candidates } = job.result;
  const targets = job.result.targets ?? (position ? [job.result] : []);
  const pairs = matched(targets, truths);
  showEstimate(job.result, pairs);
  if (!map) return;
  const axes = map.axes.map((name) => "xyz".indexOf(name));
  const [min, max] = [0, -1].map((end) => [map.u_m.at(end), map.v_m.at(end)]);
  if (min.some((value, i) => value === max[i])) return;
  const across = [..."xyz"].find((name) => !map.axes.includes(name));
  byId("map-title").textContent = `Likelihood${map.envelope ? " envelope" : ""} at ${across} = ${map.at_m.toFixed(3)} m`;
  const legend = "Echo energy explained (dB)";
  const marker = (kind, name, point) => ({ id: name, kind, name, at: project(point, axes) });
  const outline = (target) => {
    const centre = project(target.position, axes);
    return { kind: "estimate", points: ellipse(target, axes).map((step) => step.map((value, i) => centre[i] + value)) };
  };
  const markers = [
    ...candidates.slice(1).map((point, i) => marker("candidate", `Candidate ${i + 2}`, point)),
    ...truths.map((truth, i) => targetMarker(truth, i, axes)),
    ...pairs.flatMap(({ target, name }) => (target ? [marker("estimate", name, target.position)] : [])),
  ];
  const ellipses = candidates.length ? [] : targets.filter((target) => target.std_m).map(outline);
  draw(scene, { min, max }, axes, markers, ellipses, { levels: map.explained_db, range: [-RANGE_DB, 0], legend });
}

/** The region's `extent` in its scene. The frame stays still as long as it holds all of both. */
function draw(scene, extent, axes, markers, lines, map) {
  // An older job's antennas are not those of the form.
  const isCurrent = JSON.stringify(scene) === JSON.stringify(request.scene);
  const antennas = scene ? antennaMarkers(isCurrent ? request.scene : scene, axes, isCurrent && mover(axes)) : [];
  const surfaces = scene ? surfaceLines(scene, axes) : [];
  const corners = rectangle(extent);
  const points = [...corners, ...[...antennas, ...markers].map(({ at }) => at), ...surfaces.flatMap((line) => line.points)];
  if (`${frame?.axes}` !== `${axes}` || !points.every((point) => holds(frame, point))) frame = { axes, ...frameAround(points, 1.2) };
  plot.show({ ...frame, extent, labels: axisLabels(axes), ...map });
  plot.overlay([...antennas, ...markers], [{ kind: "region", points: [...corners, corners[0]] }, ...surfaces, ...lines]);
}

const mover = (axes) => moverIn(byId("job-fields"), axes, clear);

function targetMarker(position, i, axes) {
  const move = (to) => {
    const { min, max } = request.region;
    const within = to.map((value, k) => Math.min(max[axes[k]], Math.max(min[axes[k]], value)));
    mover(axes)(request.simulation?.targets[i]?.position ?? [], within);
  };
  return { id: `target${i}`, kind: "truth", name: `Target ${i}`, caption: `Target ${i}`, at: project(position, axes), move };
}

/** Back to the bare region, as the settings now stand. */
function clear() {
  following.abort();
  following = new AbortController();
  byId("submit").disabled = false;
  const { scene, region, simulation } = request;
  keep("job", null);
  showMessages(view, { warnings: keep("locate", { request, preset: byId("locate-preset").value }) ? [] : [NOT_KEPT] });
  byId("progress").value = 0;
  byId("job-status").textContent = "";
  byId("map-title").textContent = "From above";
  showEstimate(null, []);
  const [min, max] = [project(region.min, FLOOR), project(region.max, FLOOR)];
  if (![region.min, region.max].every(isPoint) || min.some((low, i) => low >= max[i])) return;
  const markers = (simulation?.targets ?? []).flatMap(({ position }, i) => (isPoint(position) ? [targetMarker(position, i, FLOOR)] : []));
  draw(scene, { min, max }, FLOOR, markers, []);
}

function rebuild() {
  frame = null;
  byId("job-fields").replaceChildren(...jobForm(request, clear, rebuild));
  clear();
}

function openPreset() {
  request = structuredClone(locatePresets[byId("locate-preset").value]);
  rebuild();
}

function openFile(bytes) {
  const loaded = parseRequest(bytes);
  const { scene, region, simulation, measurements } = loaded;
  if (!isEditable(scene) || ![region?.min, region?.max].every(isPoint)) throw new Error("expected a scene and a region");
  if (!simulation && !measurements) throw new Error("expected measurements or a simulation");
  if (simulation && !simulation.targets) {
    const { target, reflection, ...rest } = simulation;
    loaded.simulation = { ...rest, targets: target ? [{ position: target, reflection }] : [] };
  }
  if (simulation && !loaded.simulation.targets.every((target) => isPoint(target?.position))) {
    throw new Error("expected a position for each target");
  }
  request = loaded;
  byId("locate-preset").value = "";
  rebuild();
}

export function start() {
  byId("locate-preset").append(...options(Object.keys(locatePresets)));
  byId("locate-preset").onchange = openPreset;
  onFile(byId("load-job"), openFile);
  byId("job-form").onsubmit = submit;
  const [work, id] = [kept("locate"), kept("job")];
  if (work) {
    request = work.request;
    byId("locate-preset").value = work.preset;
    rebuild();
  } else {
    openPreset();
  }
  if (id) follow((signal) => call(`${JOBS}/${id}`, undefined, { signal }));
  jobs.refresh();
  pollWhileShown(view, jobs, 1);
}
