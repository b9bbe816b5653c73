// The Design view: edit a request, and see its mask and where the power goes.

import { call, latestOnly, Problem } from "./api.js";
import { cancelComparison, compareSoon } from "./compare.js";
import { byId, figure, options } from "./dom.js";
import { isEditable, reloadInputs, sceneForm } from "./forms.js";
import { antennaMarkers, axesAcross, axisLabels, frameAround, isPoint, outline, project } from "./geometry.js";
import { MaskGrid } from "./maskgrid.js";
import { showMessages } from "./messages.js";
import { Plot } from "./plot.js";
import { designPresets } from "./presets.js";
import { asCurl, asPython } from "./snippets.js";

const RESOLUTION = 144;
const RANGE_DB = 35;
const MAX_FILE_BYTES = 64 * 2 ** 20;

const view = byId("design-view");
const plot = new Plot(byId("field"), 560);
const grid = new MaskGrid(byId("mask"), toggleStuck);
const flippedOnce = new Set();
let request;
let frame = null;
let shown = null;

export const refresh = latestOnly(fetchAll, show);

async function fetchAll() {
  const started = performance.now();
  const sent = structuredClone(request);
  const axis = byId("plane").value;
  cancelComparison();
  const answer = await call("/v1/optimize", sent);
  const { scene, channel, cells, weights } = sent;
  const plane = scene && planeFor(scene, axis);
  const [baseline, field] = await Promise.all([
    call("/v1/evaluate", { scene, channel, cells, weights, masks: [{ bits: unconfigured(answer.mask.size, cells) }] }),
    scene && call("/v1/field", { scene, cells, mask: { hex: answer.mask.hex }, plane }).catch((error) => ({ error })),
  ]);
  return { started, sent, answer, plane, field, baselineDb: baseline.objectives[0].power_db };
}

/** Bit 0 everywhere, except where a stuck cell or its group says otherwise. */
function unconfigured(size, cells) {
  const line = (n) => cells?.groups?.[n] ?? n;
  const ones = new Set(Object.entries(cells?.fixed ?? {}).flatMap(([n, bit]) => (bit ? [line(Number(n))] : [])));
  return Array.from({ length: size }, (_, n) => Number(ones.has(line(n)))).join("");
}

/** Through the first receiver. The frame stays still as long as it holds the whole scene. */
function planeFor(scene, axis) {
  const points = [...scene.tx, ...scene.rx, ...outline(scene.ris)].map((point) => project(point, axesAcross(axis)));
  const holds = (point) => point.every((value, i) => value >= frame.min[i] && value <= frame.max[i]);
  if (frame?.axis !== axis || !points.every(holds)) frame = { axis, ...frameAround(points) };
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
  byId("gap").textContent = answer.optimal ? "optimal" : figure(answer.gap_db, 3, "dB");
  byId("solver").textContent = answer.method;
  byId("hex").textContent = answer.mask.hex;
  byId("mask-title").textContent = `Mask, ${sent.scene?.ris.shape.join(" × ") ?? `${answer.mask.size} cells in order`}`;
  const columns = sent.scene?.ris.shape[1] ?? Math.ceil(Math.sqrt(answer.mask.size));
  grid.show(answer.mask.bits, columns, sent.cells?.fixed ?? {});
  byId("field-panel").hidden = !field || Boolean(field.error);
  if (field?.power_db) showField(outcome);
  showMessages(view, { error: field?.error, warnings: answer.warnings });
  compareSoon(sent);
  performance.clearMeasures("redraw");
  performance.measure("redraw", { start: outcome.started });
}

function showField({ plane, field }) {
  // The field has no bound beside an antenna, so the scale ends just short of the highest levels.
  const sorted = Float64Array.from(field.power_db.flat().filter(Number.isFinite)).sort();
  const top = 5 * Math.ceil((sorted[Math.floor(0.97 * sorted.length)] ?? 0) / 5);
  const labels = axisLabels(axesAcross(plane.axis));
  byId("field-title").textContent = `Power at one receiver, over the plane ${plane.axis} = ${plane.at_m} m`;
  plot.show({ ...plane, labels, levels: field.power_db, range: [top - RANGE_DB, top], legend: "Power (dB)" });
  showAntennas();
}

function showAntennas() {
  if (!shown?.plane || !isEditable(request.scene) || !isPoint(request.scene.rx[0])) return;
  const axes = axesAcross(shown.plane.axis);
  const move = (position, to) => {
    axes.forEach((index, i) => (position[index] = to[i]));
    reloadInputs(byId("scene-form"));
    edited();
  };
  const surface = { kind: "surface", points: outline(shown.sent.scene.ris).map((point) => project(point, axes)) };
  plot.overlay(antennaMarkers(request.scene, axes, move), [surface]);
}

function edited() {
  showAntennas();
  refresh();
}

/** Cell numbers mean other cells on a surface of another shape. */
function resized() {
  delete request.cells?.fixed;
  edited();
}

function toggleStuck(cell) {
  const fixed = ((request.cells ??= {}).fixed ??= {});
  if (!(cell in fixed)) {
    fixed[cell] = Number(shown.answer.mask.bits[cell]);
    flippedOnce.delete(cell);
  } else if (flippedOnce.has(cell)) {
    delete fixed[cell];
  } else {
    fixed[cell] = 1 - fixed[cell];
    flippedOnce.add(cell);
  }
  refresh();
}

function open(loaded) {
  request = loaded;
  frame = null;
  byId("method").value = request.method ?? "auto";
  byId("certificate").value = request.certificate ?? "fast";
  byId("scene-form").replaceChildren(...(isEditable(request.scene) ? sceneForm(request.scene, edited, resized) : []));
  refresh();
}

function openPreset() {
  const preset = designPresets[byId("preset").value];
  byId("plane").value = preset.plane;
  byId("load").value = "";
  open(structuredClone(preset.request));
}

async function openFile(file) {
  try {
    if (file.size > MAX_FILE_BYTES) throw new Error("it is larger than 64 MiB");
    const bytes = new Uint8Array(await file.arrayBuffer());
    const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
    const content = JSON.parse(new TextDecoder(encoding).decode(bytes));
    if (content?.constructor !== Object) throw new Error("expected a JSON object");
    byId("preset").selectedIndex = -1;
    open("frequency_hz" in content ? { scene: content } : content);
  } catch (error) {
    showMessages(view, { error: new Problem(`${file.name} cannot be read: ${error.message}`, "file") });
  }
}

async function copy(what, text) {
  const fallback = byId("manual-copy");
  try {
    await navigator.clipboard.writeText(text);
    fallback.hidden = true;
    byId("copied").textContent = `Copied ${what}.`;
  } catch {
    // Browsers give the clipboard only to HTTPS and to localhost.
    Object.assign(fallback, { hidden: false, value: text }).select();
    byId("copied").textContent = "Press Ctrl+C to copy.";
  }
}

export function start() {
  byId("preset").append(...options(Object.keys(designPresets)));
  byId("preset").onchange = openPreset;
  byId("load").onchange = ({ target }) => target.files[0] && openFile(target.files[0]);
  byId("plane").onchange = refresh;
  for (const name of ["method", "certificate"]) {
    byId(name).onchange = ({ target }) => {
      request[name] = target.value;
      refresh();
    };
  }
  byId("copy-hex").onclick = () => shown && copy("the hex", shown.answer.mask.hex);
  byId("copy-curl").onclick = () => shown && copy("the curl call", asCurl(shown.sent));
  byId("copy-python").onclick = () => shown && copy("the Python", asPython(shown.sent));
  openPreset();
}
