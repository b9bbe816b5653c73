// A simulated board with a power meter. It is tuned, and then its beam follows a receiver that the user moves.

import { call } from "./api.js";
import { LossChart } from "./chart.js";
import { byId, figure } from "./dom.js";
import { antennaMarkers, axisLabels, project, surfaceLines } from "./geometry.js";
import { MaskGrid } from "./maskgrid.js";
import { Plot } from "./plot.js";
import { designPresets } from "./presets.js";

const BUDGET = 96;
const JITTER_DB = 0.3;
const STEP_M = 0.015;
const SHOWN_READINGS = 400;
const READINGS_A_PICTURE = 8;
// The loop rests once the beam has been on a still receiver for so many readings, or has sought it for so many.
const [SETTLED, GIVEN_UP] = [40, 400];
const AXES = [0, 1];
const PLANE = { axis: "z", at_m: 1.4, min: [0, -2.5], max: [4.5, 2.5], resolution: [72, 80] };
const NEAREST_M = 0.8;

const { scene: stated, cells } = designPresets["OpenSourceRIS, room"].request;
// The transmitter is not quite where the tape says.
const TRUE_SCENE = { ...stated, tx: [[1.61, -0.32, 1.41]], direct_path: false };

/** What the service is told. */
export const TOLD = { scene: { ...stated, rx: undefined }, cells };

const chart = new LossChart(byId("board-chart"));
const plot = new Plot(byId("board-room"), 380);
const grid = new MaskGrid(byId("shown-mask"));
let fail;
let running = null;
let log = [];
let rx, goal, points, seed, wake;

const status = (text) => (byId("board-status").textContent = text);

// Lehmer's generator, so that each run begins alike.
const uniform = () => (seed = (seed * 48271) % 2147483647) / 2147483647;

const jitter = () => JITTER_DB * Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());

const truth = () => ({ scene: { ...TRUE_SCENE, rx: [rx] }, cells });

export const logText = () => ["hex,power_dbm", ...log.map(({ mask, db }) => `0x${mask.hex},${db}`), ""].join("\n");

/** A call for one run, which throws once that has been stopped. */
function caller({ signal }) {
  return async (path, body) => {
    const answer = await call(path, body, signal);
    signal.throwIfAborted();
    return answer;
  };
}

/** The meter's reading of each mask, and how far it truly is below the optimum. */
async function measure(ask, masks) {
  const [{ objectives }, best] = await Promise.all([ask("/v1/evaluate", { ...truth(), masks }), ask("/v1/optimize", truth())]);
  return objectives.map(({ power_db }) => ({ db: Number((power_db + jitter()).toFixed(2)), lossDb: best.objective.power_db - power_db }));
}

function showProgress(mask, lossDb, beam) {
  byId("board-readings").textContent = points.at(-1)?.number ?? 0;
  byId("board-loss").textContent = figure(lossDb, 1, "dB");
  byId("board-beam").textContent = beam;
  grid.show(mask, stated.ris.shape[1], {});
  chart.show(points, Math.min(Math.max(points.at(-1)?.number ?? 0, BUDGET), SHOWN_READINGS));
}

async function showRoom(ask, mask) {
  // The receiver's horn would dim every point that it does not face.
  const scene = { ...truth().scene, rx_antenna: undefined };
  const field = await ask("/v1/field", { scene, cells, mask, plane: PLANE });
  plot.show({ ...PLANE, labels: axisLabels(AXES), levels: field.power_db, range: [-80, -50], legend: "Power (dB)" });
  showMarkers();
}

function showMarkers() {
  const [tx, receiver] = antennaMarkers(truth().scene, AXES);
  const move = ([x, y]) => {
    goal = [Math.max(x, NEAREST_M), y, rx[2]];
    showMarkers();
    wake?.();
  };
  const handle = { id: "goal", kind: "truth", at: project(goal, AXES), name: "Where the receiver walks to", move };
  plot.overlay([tx, receiver, handle], surfaceLines(stated, AXES));
}

/** The last answer. */
async function tune(ask) {
  for (let state; ; ) {
    const taken = { masks: log.map(({ mask }) => mask), power_db: log.map(({ db }) => db) };
    const step = await ask("/v1/calibration/tune", { ...TOLD, budget: BUDGET, ...taken, state });
    const [best, ...readings] = await measure(ask, [step.best, ...step.masks]);
    for (const [place, { db, lossDb }] of readings.entries()) {
      log.push({ mask: step.masks[place], db });
      points.push({ number: log.length, lossDb, kind: "tuned" });
    }
    showProgress(step.best, best.lossDb, step.masks.length ? "tuning" : "tuned");
    await showRoom(ask, step.best);
    if (!step.masks.length) return step;
    state = step.state;
  }
}

/** True if it has moved. */
function walk() {
  const share = Math.min(STEP_M / Math.hypot(...goal.map((value, i) => value - rx[i])), 1);
  const before = rx;
  rx = share === 1 ? goal : rx.map((value, i) => value + share * (goal[i] - value));
  return rx.some((value, i) => value !== before[i]);
}

async function follow(ask, tuned) {
  const request = { scene: { ...stated, rx: tuned.scene?.rx?.slice(0, 1) }, cells };
  let last = {};
  for (let still = 0, number = BUDGET + 1; ; number++) {
    const step = await ask("/v1/follow", { ...request, ...last });
    still = walk() ? 0 : still + 1;
    const [{ db, lossDb }] = await measure(ask, step.masks);
    last = { state: step.state, power_db: [db] };
    points = [...points.slice(-SHOWN_READINGS), { number, lossDb, kind: "dots" }];
    showProgress(step.masks[0], lossDb, step.locked ? "locked" : "searching");
    const rests = still >= (step.locked ? SETTLED : GIVEN_UP);
    if (rests || number % READINGS_A_PICTURE === 0) await showRoom(ask, step.masks[0]);
    showMarkers();
    status(rests ? "Drag the ring. The receiver walks there, and the beam follows." : "Following…");
    if (!rests) continue;
    await new Promise((resolve) => (wake = resolve));
    still = 0;
  }
}

function reset() {
  rx = goal = stated.rx[0];
  points = [];
  seed = 12345;
  chart.show(points, BUDGET);
}

export function stop() {
  running?.abort();
  running = null;
  wake?.();
  status("");
}

export async function run() {
  stop();
  const own = (running = new AbortController());
  const ask = caller(own);
  const offerLog = (isWhole) => (byId("fit-sample").disabled = byId("save-sample").disabled = !isWhole);
  reset();
  log = [];
  offerLog(false);
  try {
    status(`Tuning from ${BUDGET} readings…`);
    const tuned = await tune(ask);
    offerLog(true);
    await follow(ask, tuned);
  } catch (error) {
    if (own.signal.aborted) return;
    stop();
    fail(error);
  }
}

/** The board before it is tuned, with every cell off. */
export async function refresh() {
  if (running || points.length) return;
  const mask = { size: 256, bits: "0".repeat(256) };
  try {
    const [{ lossDb }] = await measure(call, [mask]);
    if (running) return;
    showProgress(mask, lossDb, "not tuned");
    await showRoom(call, mask);
    fail(undefined);
  } catch (error) {
    fail(error);
  }
}

export function start(showError) {
  fail = showError;
  reset();
}
