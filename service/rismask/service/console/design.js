// The Design view: edit a request, and see its mask and where the power goes.

import { call, latestOnly } from "./api.js";
import { copy } from "./clipboard.js";
import { cancelComparison, compareSoon } from "./compare.js";
import { byId, figure, options, tableRow } from "./dom.js";
import { onFile, parseRequest } from "./files.js";
import { checkFilled, moverIn } from "./forms.js";
import { antennaMarkers, axesAcross, axisLabels, behindSurfaces, frameAround, holds } from "./geometry.js";
import { isEditable, isPoint, outline, project, surfaceLines, surfacesOf } from "./geometry.js";
import { legendOf, levelsOf, MaskGrid } from "./maskgrid.js";
import { showMessages } from "./messages.js";
import { Plot } from "./plot.js";
import { designPresets } from "./presets.js";
import { requestForm, sharedStates } from "./requestform.js";
import { asCurl, asPython } from "./snippets.js";
import { keep, kept, NOT_KEPT } from "./storage.js";

const RESOLUTION = 144;
const RANGE_DB = 35;
const MOST_RECEIVERS = 64;

const view = byId("design-view");
const plot = new Plot(byId("field"), 560);
const grid = new MaskGrid(byId("mask"), toggleStuck);
// For each stuck cell, how many states it has been clicked through.
const clicks = new Map();
let request;
let frame = null;
let shown = null;

export const refresh = latestOnly(fetchAll, show);

async function fetchAll() {
  const started = performance.now();
  const sent = structuredClone(request);
  const axis = byId("plane").value;
  cancelComparison();
  const notes = keep("design", { request, axis, preset: byId("preset").value }) ? [] : [NOT_KEPT];
  checkFilled(view);
  const answer = await call("/v1/optimize", sent);
  const { scene, channel, cells, weights } = sent;
  const plane = scene && planeFor(scene, axis);
  const [baseline, field] = await Promise.all([
    call("/v1/evaluate", { scene, channel, cells, weights, masks: [{ levels: unconfigured(answer.mask.size, cells) }] }),
    scene && call("/v1/field", { scene, cells, mask: answer.mask, plane }).catch((error) => ({ error })),
  ]);
  return { started, sent, answer, plane, field, notes, baselineDb: baseline.objectives[0].power_db };
}

/** State 0 everywhere, except where a stuck cell or its group says otherwise. */
function unconfigured(size, cells) {
  const line = (n) => cells?.groups?.[n] ?? n;
  const stuck = new Map(Object.entries(cells?.fixed ?? {}).map(([n, level]) => [line(Number(n)), level]));
  return Array.from({ length: size }, (_, n) => stuck.get(line(n)) ?? 0);
}

/** Through the first receiver. The frame stays still as long as it holds the whole scene. */
function planeFor(scene, axis) {
  const points = [...scene.tx, ...scene.rx, ...surfacesOf(scene).flatMap(outline)].map((point) => project(point, axesAcross(axis)));
  if (frame?.axis !== axis || !points.every((point) => holds(frame, point))) frame = { axis, ...frameAround(points) };
  return { ...frame, at_m: scene.rx[0]["xyz".indexOf(axis)], resolution: [RESOLUTION, RESOLUTION] };
}

function show(outcome) {
  view.classList.toggle("stale", Boolean(outcome.error));
  if (outcome.error) {
    showMessages(view, outcome);
    return;
  }
  shown = outcome;
  const { sent, answer, field, baselineDb } = outcome;
  const powerDb = answer.objective.power_db;
  byId("power").textContent = figure(powerDb, 2, "dB");
  byId("gain").textContent = figure(powerDb === null || baselineDb === null ? null : powerDb - baselineDb, 2, "dB");
  showGoal(answer);
  byId("solver").textContent = answer.method;
  byId("hex").textContent = answer.frame ?? answer.mask.hex;
  byId("frame-note").hidden = !answer.frame;
  byId("copy-hex").textContent = answer.frame ? "Copy frame" : "Copy hex";
  byId("receivers").replaceChildren(...answer.receivers_db.slice(0, MOST_RECEIVERS).map((db, j) => tableRow(`Rx ${j}`, figure(db, 2))));
  const shapes = sent.scene && surfacesOf(sent.scene).map(({ shape }) => shape);
  byId("mask-title").textContent = `Mask, ${shapes?.map((shape) => shape.join(" × ")).join(", then ") ?? `${answer.mask.size} cells in order`}`;
  const columns = shapes?.[0][1] ?? Math.ceil(Math.sqrt(answer.mask.size));
  grid.show(answer.mask, columns, sent.cells?.fixed ?? {});
  byId("legend").replaceChildren(...legendOf(answer.mask, numStates(sent.cells?.states), sharedStates(sent.cells?.states)));
  byId("field-panel").hidden = !field || Boolean(field.error);
  if (field?.power_db) showField(outcome);
  showMessages(view, { error: field?.error, warnings: [...answer.warnings, ...outcome.notes], notes: answer.notes });
  compareSoon(sent, answer.mask);
  performance.clearMeasures("redraw");
  performance.measure("redraw", { start: outcome.started });
}

function showGoal({ goal, optimal }) {
  const unit = goal.kind.endsWith("rate") ? "bit/s/Hz" : "dB";
  const gap = goal.upper_bound === null || goal.value === null ? null : goal.upper_bound - goal.value;
  byId("gap").textContent = optimal ? "optimal" : figure(gap, 3, unit);
  byId("goal").parentElement.hidden = goal.kind === "power";
  byId("goal").textContent = figure(goal.value, 2, unit);
}

function showField({ sent, plane, field }) {
  const behind = behindSurfaces(sent.scene, plane);
  const modelled = field.power_db.flatMap((row, v) => row.filter((db, u) => db !== null && !behind.has(field.u_m[u], field.v_m[v])));
  // The field has no bound beside an antenna, so the scale ends just short of the highest levels.
  const sorted = Float64Array.from(modelled).sort();
  const top = 5 * Math.ceil((sorted[Math.floor(0.97 * sorted.length)] ?? 0) / 5);
  const labels = axisLabels(axesAcross(plane.axis));
  byId("field-title").textContent = `Power at one receiver, over the plane ${plane.axis} = ${plane.at_m} m`;
  plot.show({ ...plane, labels, levels: field.power_db, range: [top - RANGE_DB, top], legend: "Power (dB)", outside: behind.corners });
  byId("outside").hidden = !behind.corners.length;
  showAntennas();
}

function showAntennas() {
  if (!shown?.plane || !isPoint(request.scene?.rx?.[0])) return;
  const axes = axesAcross(shown.plane.axis);
  const move = moverIn(byId("request-form"), axes, edited);
  const lines = surfaceLines(shown.sent.scene, axes);
  // Several surfaces have no form, so they are drawn as they were sent.
  plot.overlay(isEditable(request.scene) ? antennaMarkers(request.scene, axes, move) : antennaMarkers(shown.sent.scene, axes), lines);
}

function edited() {
  showAntennas();
  refresh();
}

/** A click sticks a cell where it is. More clicks take it through the other states, and then free it. */
function toggleStuck(cell) {
  const fixed = ((request.cells ??= {}).fixed ??= {});
  const count = numStates(request.cells.states);
  if (!(cell in fixed)) {
    fixed[cell] = levelsOf(shown.answer.mask)[cell];
    clicks.set(cell, 1);
  } else if (clicks.get(cell) === count) {
    delete fixed[cell];
  } else {
    fixed[cell] = (fixed[cell] + 1) % count;
    clicks.set(cell, (clicks.get(cell) ?? 1) + 1);
  }
  refresh();
}

function numStates(states) {
  const table = states?.db ?? states?.re ?? [0, 0];
  return states?.shape?.slice(0, 2).at(-1) ?? (Array.isArray(table[0]) ? table[0] : table).length;
}

function rebuild() {
  byId("request-form").replaceChildren(...requestForm(request, edited, rebuild));
  edited();
}

function open(opened) {
  request = opened;
  frame = null;
  shown = null;
  rebuild();
}

function openPreset() {
  const preset = designPresets[byId("preset").value];
  byId("plane").value = preset.plane;
  open(structuredClone(preset.request));
}

function openFile(text) {
  const loaded = parseRequest(text);
  byId("preset").value = "";
  open(loaded);
}

export function start() {
  byId("preset").append(...options(Object.keys(designPresets)));
  byId("preset").onchange = openPreset;
  onFile(byId("load"), openFile);
  byId("plane").onchange = refresh;
  const copier = (what, text) => () => shown && copy(byId("mask-panel"), what(), text(shown));
  byId("copy-hex").onclick = copier(() => (shown.answer.frame ? "the frame" : "the hex"), () => byId("hex").textContent);
  byId("copy-curl").onclick = copier(() => "the curl call", ({ sent }) => asCurl(sent));
  byId("copy-python").onclick = copier(() => "the Python", ({ sent }) => asPython(sent));
  const work = kept("design");
  if (!work) return openPreset();
  byId("preset").value = work.preset;
  byId("plane").value = work.axis;
  open(work.request);
}
