// The Calibrate view: load a log, and see how well a channel fits it and which mask is best.

import { call, latestOnly } from "./api.js";
import { copy } from "./clipboard.js";
import { byId, figure } from "./dom.js";
import { onFile, parseRequest } from "./files.js";
import { checkFilled, optionalRow } from "./forms.js";
import { parseLog } from "./log.js";
import { MaskGrid } from "./maskgrid.js";
import { showMessages } from "./messages.js";
import { Plot } from "./plot.js";
import { keep, kept, NOT_KEPT } from "./storage.js";

const view = byId("calibrate-view");
const plot = new Plot(byId("fit-plot"), 460);
const grid = new MaskGrid(byId("best-mask"));
let work = kept("calibrate") ?? {};
let shown = null;

const fitNow = latestOnly(fetchAll, show);

export const refresh = () => work.request && fitNow();

async function fetchAll() {
  const { name, request } = structuredClone(work);
  const notes = keep("calibrate", work) ? [] : [NOT_KEPT];
  checkFilled(view);
  byId("log-status").textContent = `Fitting ${name}…`;
  const answer = await call("/v1/calibration/fit", request);
  const { objectives } = await call("/v1/evaluate", { channel: answer.channel, masks: request.masks });
  return { name, request, answer, notes, fitted: objectives.map((objective) => objective.power_db) };
}

function measuredDb({ power_db, csi }) {
  if (power_db) return power_db;
  const squares = (values) => [values].flat().reduce((sum, value) => sum + value * value, 0);
  return csi.re?.map((re, p) => 10 * Math.log10(squares(re) + squares(csi.im[p]))) ?? [];
}

function show(outcome) {
  view.classList.toggle("stale", Boolean(outcome.error));
  byId("log-status").textContent = outcome.error ? "" : `${outcome.name}: ${outcome.request.masks.length} readings`;
  if (outcome.error) return showMessages(view, outcome);
  shown = outcome;
  const { fit, best, warnings, notes } = outcome.answer;
  const measured = measuredDb(outcome.request);
  const sorted = Float64Array.from(measured.filter(Number.isFinite)).sort();
  const meanDb = 10 * Math.log10(sorted.reduce((sum, db) => sum + 10 ** (db / 10), 0) / sorted.length);
  byId("trust").textContent = fit.trusted ? "trusted" : "not trusted";
  byId("r2").textContent = figure(fit.r2, 3);
  byId("best-power").textContent = figure(best.objective.power_db, 2, "dB");
  byId("best-gain").textContent = figure(best.objective.power_db - meanDb, 1, "dB");
  byId("best-hex").textContent = best.mask.hex;
  byId("best-panel").hidden = false;
  showMask();
  showMessages(view, { warnings: [...warnings, ...outcome.notes], notes });
  if (!sorted.length) return;
  const [low, high] = [sorted[Math.floor(0.01 * sorted.length)] - 1, sorted.at(-1) + 1];
  const points = measured.map((db, p) => [db, outcome.fitted[p]]).filter((pair) => pair.every((db) => db >= low && db <= high));
  plot.show({ min: [low, low], max: [high, high], labels: ["measured (dB)", "fitted (dB)"] });
  plot.overlay([], [{ kind: "diagonal", points: [[low, low], [high, high]] }, { kind: "dots", points }]);
}

function showMask() {
  const mask = shown?.answer.best.mask;
  if (mask) grid.show(mask, work.columns >= 1 ? Math.round(work.columns) : Math.ceil(Math.sqrt(mask.size)), {});
}

function showForm() {
  const setCells = (count) => {
    if (work.request) work.request.num_cells = count;
    refresh();
  };
  const setColumns = (count) => {
    work.columns = count;
    keep("calibrate", work);
    showMask();
  };
  byId("log-form").replaceChildren(
    ...optionalRow("Cells", "num_cells", work.request?.num_cells, "from the masks", setCells),
    ...optionalRow("Cells in a row", "columns", work.columns, "a square", setColumns),
  );
}

export function start() {
  const open = (text, name) => {
    work = { ...work, name, request: text.trimStart().startsWith("{") ? parseRequest(text) : parseLog(text) };
    showForm();
    refresh();
  };
  onFile(byId("load-log"), open, (error) => show({ error }));
  byId("copy-best").onclick = () => copy(byId("best-panel"), "the hex", shown.answer.best.mask.hex);
  showForm();
  refresh();
}
