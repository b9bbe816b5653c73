// The Design view: edit a request, and see its mask and where the power goes.

import { call, needsKey } from "./api.js";
import { checkLayout, layoutOf } from "./cellform.js";
import { copy } from "./clipboard.js";
import { cancelComparison, compareSoon } from "./compare.js";
import { byId, figure, options, tableRow } from "./dom.js";
import { onFile, parseRequest } from "./files.js";
import { checkClear, checkFilled, moverIn, reloadNotes } from "./forms.js";
import { antennaMarkers, axesAcross, axisLabels, behindSurfaces, frameAround, holds } from "./geometry.js";
import { isEditable, isPoint, outline, project, surfaceLines, surfacesOf } from "./geometry.js";
import { legendOf, levelsOf, MaskGrid } from "./maskgrid.js";
import { showMessages } from "./messages.js";
import { Plot } from "./plot.js";
import { designPresets } from "./presets.js";
import { numStates, requestForm, sharedStates } from "./requestform.js";
import { Latest } from "./results.js";
import { signalOf, withoutJammers, withResponse } from "./signal.js";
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
let request, layout;
let frame = null;
let shown = null;
let isKept = true;

const results = new Latest([...view.querySelectorAll(".result")], fetchAll, show);

function refresh() {
  cancelComparison();
  byId("copied").textContent = "";
  isKept = keep("design", { request, layout, axis: byId("plane").value, preset: byId("preset").value });
  results.refresh();
}

async function fetchAll(signal) {
  const started = performance.now();
  const sent = structuredClone(request);
  const axis = byId("plane").value;
  checkFilled(view);
  checkLayout(sent, layout);
  checkClear(sent.scene);
  const answer = await call("/v1/optimize", { ...sent, ...withResponse(sent) }, { signal });
  const { scene, channel, cells, weights } = sent;
  const plane = scene && planeFor(scene, axis);
  const masks = [{ levels: unconfigured(answer.mask.size, cells) }];
  const [{ objectives: [baseline] }, field] = await Promise.all([
    call("/v1/evaluate", { scene, channel, cells, weights, masks, ...withResponse(sent) }, { signal }),
    scene && call("/v1/field", { scene: withoutJammers(sent), cells, mask: answer.mask, plane }, { signal }).catch((error) => ({ error })),
  ]);
  return { started, sent, answer, plane, field, baselineDb: signalOf(sent, baseline, baseline).powerDb };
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

function show(outcome, isStale) {
  if (outcome.error) {
    showMessages(view, outcome);
    return;
  }
  shown = outcome;
  const { sent, answer, field, baselineDb } = outcome;
  const { powerDb, receiversDb, unwantedDb } = signalOf(sent, answer.objective, answer);
  for (const title of view.querySelectorAll(".power-name")) title.textContent = unwantedDb ? "Signal" : "Power";
  byId("unwanted").hidden = !unwantedDb;
  byId("power").textContent = figure(powerDb, 2, "dB");
  byId("gain").textContent = figure(powerDb === null || baselineDb === null ? null : powerDb - baselineDb, 2, "dB");
  showGoal(answer);
  byId("solver").textContent = answer.method;
  byId("hex").textContent = answer.frame ?? answer.mask.hex;
  byId("frame-note").hidden = !answer.frame;
  byId("copy-hex").textContent = answer.frame ? "Copy frame" : "Copy hex";
  const receiver = (db, j) => tableRow(`Rx ${j}`, figure(db, 2), ...(unwantedDb ? [figure(unwantedDb[j], 2)] : []));
  byId("receivers").replaceChildren(...receiversDb.slice(0, MOST_RECEIVERS).map(receiver));
  const shapes = sent.scene && surfacesOf(sent.scene).map(({ shape }) => shape);
  byId("mask-title").textContent = `Mask, ${shapes?.map((shape) => shape.join(" × ")).join(", then ") ?? `${answer.mask.size} cells in order`}`;
  const columns = shapes?.[0][1] ?? Math.ceil(Math.sqrt(answer.mask.size));
  grid.show(answer.mask, columns, sent.cells?.fixed ?? {});
  byId("legend").replaceChildren(...legendOf(answer.mask, numStates(sent.cells?.states), sharedStates(sent.cells?.states)));
  byId("field-panel").hidden = !field || Boolean(field.error);
  if (field?.power_db) showField(outcome);
  showMessages(view, { error: field?.error, warnings: [...answer.warnings, ...(isKept ? [] : [NOT_KEPT])], notes: answer.notes });
  if (!isStale) compareSoon(sent, answer.mask);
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
  byId("field-title").textContent = `Power at one receiver${withoutJammers(sent).tx.length < sent.scene.tx.length ? " with no jammer" : ""}, over the plane ${plane.axis} = ${plane.at_m} m`;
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
  reloadNotes(byId("request-form"));
  refresh();
}

/**
 * A click sticks a cell where it is. More clicks take it through the other states, and then free it.
 * A line has one state, so a click on a line with a stuck cell counts for that cell.
 */
function toggleStuck(clicked) {
  const sameCells = `${shown?.sent.scene?.ris.shape}` === `${request.scene?.ris?.shape}`;
  if (!shown || !sameCells) return;
  const fixed = ((request.cells ??= {}).fixed ??= {});
  const [count, line] = [numStates(request.cells.states), (n) => request.cells.groups?.[n] ?? Number(n)];
  const cell = clicked in fixed ? clicked : Number(Object.keys(fixed).find((n) => line(n) === line(clicked)) ?? clicked);
  if (!(cell in fixed)) {
    fixed[cell] = Math.min(levelsOf(shown.answer.mask)[cell], count - 1);
    clicks.set(cell, 1);
  } else if (clicks.get(cell) >= count) {
    delete fixed[cell];
  } else {
    fixed[cell] = (fixed[cell] + 1) % count;
    clicks.set(cell, (clicks.get(cell) ?? 1) + 1);
  }
  edited();
}

function rebuild() {
  byId("request-form").replaceChildren(...requestForm(request, layout, edited, rebuild));
  edited();
}

function load(opened, itsLayout = layoutOf(opened)) {
  [request, layout] = [opened, itsLayout];
  results.cancel();
  clicks.clear();
  frame = null;
  shown = null;
  rebuild();
}

function openPreset() {
  const preset = designPresets[byId("preset").value];
  byId("plane").value = preset.plane;
  load(structuredClone(preset.request));
}

function openFile(bytes) {
  const loaded = parseRequest(bytes);
  byId("preset").value = "";
  load(loaded);
}

export function start() {
  byId("preset").append(...options(Object.keys(designPresets)));
  byId("preset").onchange = openPreset;
  onFile(byId("load"), openFile);
  byId("plane").onchange = refresh;
  const withKey = (what) => (needsKey() ? `${what}, which takes your key from RISMASK_API_KEY` : what);
  byId("copy-hex").onclick = () => copy(byId("mask-panel"), shown.answer.frame ? "the frame" : "the hex", byId("hex").textContent);
  byId("copy-curl").onclick = () => copy(byId("mask-panel"), withKey("the curl call"), asCurl(request));
  byId("copy-python").onclick = () => copy(byId("mask-panel"), withKey("the Python"), asPython(request));
  const work = kept("design");
  if (!work) return openPreset();
  byId("preset").value = work.preset;
  byId("plane").value = work.axis;
  load(work.request, work.layout);
}
