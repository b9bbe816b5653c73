// The Calibrate view: watch the loop on a simulated board, or load a log and see which mask is best.

import { call, latestOnly } from "./api.js";
import * as board from "./board.js";
import { copy } from "./clipboard.js";
import { byId, figure } from "./dom.js";
import { onFile, parseRequest, save } from "./files.js";
import { buttonsRow, checkFilled, hint, optionalRow, smallButton } from "./forms.js";
import { parseLog } from "./log.js";
import { MaskGrid } from "./maskgrid.js";
import { showMessages } from "./messages.js";
import { Plot } from "./plot.js";
import { keep, kept, NOT_KEPT } from "./storage.js";

const NEEDS_SCENE = "If this log is short, as a tuning's is, load its scene too.";
const SAMPLE_ROOM = "the simulated board's";

const view = byId("calibrate-view");
const plot = new Plot(byId("fit-plot"), 460);
const grid = new MaskGrid(byId("best-mask"));
let work = kept("calibrate") ?? {};
let shown = null;

const fitNow = latestOnly(fetchAll, show);

export const refresh = () => (work.request && !byId("fit-panel").hidden ? fitNow() : board.refresh());

/** The stage has the simulated board, or a log's fit. */
function stage(isFit) {
  if (isFit) board.stop();
  byId("board-panel").hidden = byId("shown-panel").hidden = isFit;
  byId("fit-panel").hidden = !isFit;
  byId("best-panel").hidden = !(isFit && shown);
  view.classList.remove("stale");
  showMessages(view, {});
}

async function fetchAll() {
  const { name, request: log, room } = structuredClone(work);
  const request = { ...log, ...room };
  const notes = keep("calibrate", work) ? [] : [NOT_KEPT];
  checkFilled(view);
  byId("log-status").textContent = `Fitting ${name}…`;
  const answer = await call("/v1/calibration/fit", request);
  const { objectives } = await call("/v1/evaluate", { ...answer.model, masks: request.masks });
  return { name, request, answer, notes, fitted: objectives.map((objective) => objective.power_db) };
}

function measuredDb({ power_db, csi }) {
  if (power_db) return power_db;
  const squares = (values) => [values].flat().reduce((sum, value) => sum + (value ?? NaN) ** 2, 0);
  return csi.re?.map((re, p) => 10 * Math.log10(squares(re) + squares(csi.im[p]))) ?? [];
}

function show(outcome) {
  if (byId("fit-panel").hidden) return;
  view.classList.toggle("stale", Boolean(outcome.error));
  byId("log-status").textContent = outcome.error ? "" : `${outcome.name}: ${outcome.request.masks.length} readings`;
  const advice = outcome.error?.field === "masks" && !work.room ? [NEEDS_SCENE] : [];
  if (outcome.error) return showMessages(view, { ...outcome, warnings: advice });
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
  byId("save-scene").hidden = !outcome.answer.scene;
  showMask();
  showMessages(view, { warnings: [...warnings, ...outcome.notes], notes });
  if (!sorted.length) return;
  const [low, high] = [sorted[Math.floor(0.01 * sorted.length)] - 1, sorted.at(-1) + 1];
  const points = measured.map((db, p) => [db, outcome.fitted[p]]).filter((pair) => pair.every((db) => Number.isFinite(db) && db >= low && db <= high));
  plot.show({ min: [low, low], max: [high, high], labels: ["measured (dB)", "fitted (dB)"] });
  plot.overlay([], [{ kind: "diagonal", points: [[low, low], [high, high]] }, { kind: "dots", points }]);
}

function showMask() {
  const mask = shown?.answer.best.mask;
  const usual = shown?.answer.scene?.ris.shape[1] ?? Math.ceil(Math.sqrt(mask?.size));
  if (mask) grid.show(mask, work.columns >= 1 ? Math.round(work.columns) : usual, {});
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
  const without = smallButton("Fit without it", "Fit without the scene", () => change({ room: undefined, roomName: undefined }));
  byId("log-form").replaceChildren(
    ...(work.room ? [buttonsRow(hint(`Scene: ${work.roomName}`), without)] : []),
    ...optionalRow("Cells", "num_cells", work.request?.num_cells, "from the masks", setCells),
    ...optionalRow("Cells in a row", "columns", work.columns, "a square", setColumns),
  );
}

function change(fields) {
  work = { ...work, ...fields };
  showForm();
  if (!work.request) return keep("calibrate", work);
  stage(true);
  refresh();
}

function openScene(text, roomName) {
  const { scene, cells, tolerances } = parseRequest(text);
  if (!scene) throw new Error("it holds no scene");
  // A file with no cells must not take those of a JSON log away.
  change({ room: JSON.parse(JSON.stringify({ scene, cells, tolerances })), roomName });
}

export function start() {
  const openLog = (text, name) => {
    const request = text.trimStart().startsWith("{") ? parseRequest(text) : parseLog(text);
    // The sample's scene is not that of the user's own board.
    change({ name, request, ...(work.roomName === SAMPLE_ROOM && { room: undefined, roomName: undefined }) });
  };
  const saveJson = (name, content) => save(name, `${JSON.stringify(content)}\n`);
  onFile(byId("load-log"), openLog);
  onFile(byId("load-scene"), openScene);
  byId("copy-best").onclick = () => copy(byId("best-panel"), "the hex", shown.answer.best.mask.hex);
  byId("save-channel").onclick = () => saveJson("channel.json", shown.answer.model);
  byId("save-scene").onclick = () => saveJson("scene.json", { scene: shown.answer.scene, cells: shown.request.cells });
  byId("run-board").onclick = () => {
    stage(false);
    board.run();
  };
  byId("save-sample").onclick = () => save("tuning.csv", board.logText());
  byId("fit-sample").onclick = () =>
    change({ name: "tuning.csv", request: parseLog(board.logText()), room: board.TOLD, roomName: SAMPLE_ROOM });
  showForm();
  stage(Boolean(work.request));
  board.start((error) => byId("board-panel").hidden || showMessages(view, { error }));
  refresh();
}
