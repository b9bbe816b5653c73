// The Calibrate view: watch the loop on a simulated board, or load a log and see which mask is best.

import { call, sleep } from "./api.js";
import * as board from "./board.js";
import { copy } from "./clipboard.js";
import { byId, figure } from "./dom.js";
import { base64Of, onFile, parseRequest, save, textOf } from "./files.js";
import { fetchPoints, measuredDb, showPoints } from "./fitplot.js";
import { buttonsRow, checkFilled, hint, optionalRow, smallButton } from "./forms.js";
import { logRows, readLog } from "./logform.js";
import { MaskGrid } from "./maskgrid.js";
import { showErrorIn, showMessages } from "./messages.js";
import { Latest } from "./results.js";
import { keep, kept, NOT_KEPT } from "./storage.js";

const TYPING_S = 0.25;
const NEEDS_SCENE = "If this log is short, as a tuning's is, load its scene too.";
const SAMPLE_ROOM = { room: board.TOLD, roomName: "the simulated board's" };
const NO_ROOM = { room: undefined, roomName: undefined };

const view = byId("calibrate-view");
const fileSlot = view.querySelector('[data-field="file"]');
const grid = new MaskGrid(byId("best-mask"));
// The stage has the "board", the fit of its log as a "sample", or that of the user's `own` log.
const work = kept("logs") ?? { showing: "board", own: { options: {} } };
let shown = null;
let keeping = [];

const keepWork = () => (keeping = keep("logs", work) ? [] : [NOT_KEPT]);

const fit = new Latest([byId("fit-panel"), byId("best-panel")], fetchAll, show);

const sample = () => ({ name: "tuning.csv", base64: btoa(board.logText()), options: {}, ...SAMPLE_ROOM });

function stage(isFit) {
  if (isFit) board.pause();
  byId("board-panel").hidden = byId("shown-panel").hidden = isFit;
  byId("fit-panel").hidden = !isFit;
}

/** Nothing of the log before stays on show. The board does, until a log has been read. */
function turnTo(showing) {
  work.showing = showing;
  fit.cancel();
  shown = null;
  for (const id of ["trust", "r2", "best-power", "best-gain"]) byId(id).textContent = "–";
  for (const id of ["log-status", "read-as", "best-hex"]) byId(id).textContent = "";
  byId("best-panel").hidden = true;
  byId("fit-own").hidden = showing === "own" || !work.own.name;
  showPoints([]);
  showErrorIn(fileSlot);
  keepWork();
  showMessages(view, { warnings: keeping });
  if (showing === "board") stage(false);
  else fit.refresh();
}

async function fetchAll(signal) {
  const log = work.showing === "own" ? structuredClone(work.own) : sample();
  if (work.showing === "own") checkFilled(view);
  byId("log-status").textContent = `Fitting ${log.name}…`;
  // Each reading starts a process in the service, so a keystroke waits for the next.
  await sleep(TYPING_S);
  const read = await readLog(log, signal);
  signal.throwIfAborted();
  stage(true);
  byId("read-as").textContent = `Read ${read.read_as}`;
  const request = { ...read.request, ...log.room, ...(log.options.num_cells !== undefined && { num_cells: log.options.num_cells }) };
  const answer = await call("/v1/calibration/fit", request, { signal });
  return { name: log.name, request, answer, read, points: await fetchPoints(read, answer, signal) };
}

function show(outcome) {
  const { error, name, request, answer } = outcome;
  byId("log-status").textContent = error ? "" : `${name}: ${request.masks.length} readings`;
  if (error?.field === "file") return showErrorIn(fileSlot, error);
  if (error) return showMessages(view, { error, warnings: error.field === "masks" && !work.own.room ? [NEEDS_SCENE, ...keeping] : keeping });
  shown = outcome;
  const [measured, isOne] = [measuredDb(outcome.read).flat().filter(Number.isFinite), !(answer.users?.length > 1)];
  const meanDb = 10 * Math.log10(measured.reduce((sum, db) => sum + 10 ** (db / 10), 0) / measured.length);
  byId("trust").textContent = answer.fit.trusted ? "trusted" : "not trusted";
  byId("r2").textContent = figure(answer.fit.r2, 3);
  byId("best-power").textContent = isOne ? figure(answer.best.objective.power_db, 2, "dB") : answer.users.map((each) => figure(each.level_db, 1, "dB")).join("\n");
  byId("best-gain").textContent = isOne ? figure(answer.best.objective.power_db - meanDb, 1, "dB") : answer.users.map((each) => figure(each.gain_db, 1, "dB")).join("\n");
  byId("best-hex").textContent = answer.best.mask.hex;
  byId("best-panel").hidden = false;
  byId("save-scene").hidden = !answer.scene;
  showMask();
  showPoints(outcome.points);
  showMessages(view, { warnings: [...answer.warnings, ...outcome.read.warnings, ...keeping], notes: answer.notes });
}

function showMask() {
  const mask = shown?.answer.best.mask;
  const usual = shown?.answer.scene?.ris.shape[1] ?? Math.ceil(Math.sqrt(mask?.size));
  if (mask) grid.show(mask, work.showing === "own" && work.own.columns >= 1 ? Math.round(work.own.columns) : usual, {});
}

const edited = () => (work.own.name ? turnTo("own") : keepWork());

function showForm() {
  const setColumns = (count) => {
    work.own.columns = count;
    keepWork();
    showMask();
  };
  const without = smallButton("Fit without it", "Fit without the scene", () => change(NO_ROOM));
  byId("log-form").replaceChildren(
    ...(work.own.room ? [buttonsRow(hint(`Scene: ${work.own.roomName}`), without)] : []),
    ...logRows(work.own.options, edited),
    ...optionalRow("Cells in a row", "drawn", work.own.columns, "a square", setColumns),
  );
}

function change(fields) {
  Object.assign(work.own, fields);
  showForm();
  edited();
}

/** The simulated board's scene goes with its own logs, and with no other. How one file was read says nothing of the next. */
function openLog(bytes, name) {
  const room = textOf(bytes.subarray(0, 200)).startsWith(board.TITLE) ? SAMPLE_ROOM : work.own.roomName === SAMPLE_ROOM.roomName ? NO_ROOM : {};
  change({ name, base64: base64Of(bytes), options: work.own.name && work.own.name !== name ? {} : work.own.options, ...room });
}

function openScene(bytes, roomName) {
  const { scene, cells, tolerances } = parseRequest(bytes);
  if (!scene) throw new Error("it holds no scene");
  // A file with no cells must not take those of a JSON log away.
  change({ room: JSON.parse(JSON.stringify({ scene, cells, tolerances })), roomName });
}

export function start() {
  const saveJson = (name, content) => save(name, `${JSON.stringify(content)}\n`);
  const toBoard = (act) => () => {
    turnTo("board");
    act();
  };
  onFile(byId("load-log"), openLog);
  onFile(byId("load-scene"), openScene);
  byId("copy-best").onclick = () => copy(byId("best-panel"), "the hex", shown.answer.best.mask.hex);
  byId("save-channel").onclick = () => saveJson("channel.json", shown.answer.model);
  byId("save-scene").onclick = () => saveJson("scene.json", { scene: shown.answer.scene, cells: shown.request.cells });
  byId("run-board").onclick = toBoard(board.restart);
  byId("resume-board").onclick = toBoard(board.resume);
  byId("save-sample").onclick = () => save("tuning.csv", board.logText());
  byId("save-sample-scene").onclick = () => saveJson("board-scene.json", board.TOLD);
  byId("fit-sample").onclick = () => turnTo("sample");
  byId("fit-own").onclick = () => turnTo("own");
  showForm();
  board.start((error) => work.showing === "board" && showMessages(view, { error }));
  stage(work.showing !== "board");
  turnTo(work.showing);
  if (work.showing === "board") board.resume();
}
