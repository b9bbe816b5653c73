// A simulated board with a power meter. It is tuned, and then its beam follows a receiver that the user moves.

import { call } from "./api.js";
import { Chart } from "./chart.js";
import { byId, figure } from "./dom.js";
import { antennaMarkers, axisLabels, project, surfaceLines } from "./geometry.js";
import { MaskGrid } from "./maskgrid.js";
import { Plot } from "./plot.js";
import { designPresets } from "./presets.js";
import { keep, kept } from "./storage.js";

const BUDGET = 96;
const JITTER_DB = 0.3;
const STEP_M = 0.015;
const SHOWN_READINGS = 400;
const READINGS_A_PICTURE = 8;
// The loop rests once the beam has been on a still receiver for so many readings, or has sought it for so many.
const [SETTLED, GIVEN_UP] = [40, 400];
const MOST_LOSS_DB = 24;
const AXES = [0, 1];
const PLANE = { axis: "z", at_m: 1.4, min: [0, -2.5], max: [4.5, 2.5], resolution: [72, 80] };
const NEAREST_M = 0.8;

const { scene: stated, cells } = designPresets["OpenSourceRIS, room"].request;
// The transmitter is not quite where the tape says.
const TRUE_SCENE = { ...stated, tx: [[1.61, -0.32, 1.41]], direct_path: false };

/** What the service is told. */
export const TOLD = { scene: { ...stated, rx: undefined }, cells };

/** The first line of its log, by which the page knows the scene for it. */
export const TITLE = "# The simulated board of the rismask console";

const chart = new Chart(byId("board-chart"), 150);
const plot = new Plot(byId("board-room"), 380);
const grid = new MaskGrid(byId("shown-mask"));
// All that a run needs to go on. `tuned` has the receiver's fitted place, and `last` the follower's next fields.
const fresh = () => ({ isBegun: false, log: [], points: [], rx: stated.rx[0], goal: stated.rx[0], seed: 12345, last: {}, still: 0 });
let work = kept("board") ?? fresh();
let running = null;
let fail, wake;

const status = (text) => (byId("board-status").textContent = text);

// Lehmer's generator, so that each run begins alike.
const uniform = () => (work.seed = (work.seed * 48271) % 2147483647) / 2147483647;

const jitter = () => JITTER_DB * Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());

const truth = () => ({ scene: { ...TRUE_SCENE, rx: [work.rx] }, cells });

export const logText = () => [TITLE, "hex,power_dbm", ...work.log.map(({ hex, db }) => `0x${hex},${db}`), ""].join("\n");

/** The meter's reading of each mask, and how far it truly is below the optimum. */
async function measure(masks, signal) {
  const [{ objectives }, best] = await Promise.all([call("/v1/evaluate", { ...truth(), masks }, { signal }), call("/v1/optimize", truth(), { signal })]);
  signal.throwIfAborted();
  return objectives.map(({ power_db }) => ({ db: Number((power_db + jitter()).toFixed(2)), lossDb: best.objective.power_db - power_db }));
}

function showProgress() {
  const { points, shown, tuned, isBegun } = work;
  const count = points.at(-1)?.[0] ?? 0;
  const last = Math.max(count, BUDGET);
  const series = [["#e69f00", ([number]) => number <= BUDGET], ["#0060a8", ([number]) => number > BUDGET]];
  chart.show({
    across: [Math.max(last - SHOWN_READINGS, 0), last],
    down: [0, MOST_LOSS_DB],
    labels: ["readings: tuning in orange, following in blue", "loss (dB)"],
    series: series.map(([colour, isOwn]) => ({ colour, points: points.filter(isOwn) })),
  });
  for (const id of ["fit-sample", "save-sample", "save-sample-scene"]) byId(id).disabled = !tuned;
  byId("resume-board").hidden = !isBegun || Boolean(running);
  byId("board-readings").textContent = count;
  byId("board-loss").textContent = figure(shown?.lossDb, 1, "dB");
  byId("board-beam").textContent = shown && (running || !isBegun) ? shown.beam : "–";
  if (shown) grid.show(shown.mask, stated.ris.shape[1], {});
}

function advance(mask, lossDb, beam) {
  work.shown = { mask, lossDb, beam };
  keep("board", work);
  showProgress();
}

async function showRoom(signal) {
  // The receiver's horn would dim every point that it does not face.
  const scene = { ...truth().scene, rx_antenna: undefined };
  const field = await call("/v1/field", { scene, cells, mask: work.shown.mask, plane: PLANE }, { signal });
  plot.show({ ...PLANE, labels: axisLabels(AXES), levels: field.power_db, range: [-80, -50], legend: "Power (dB)" });
  showMarkers();
}

function showMarkers() {
  const [tx, receiver] = antennaMarkers(truth().scene, AXES);
  const move = ([x, y]) => {
    Object.assign(work, { goal: [Math.max(x, NEAREST_M), y, work.rx[2]], still: 0 });
    showMarkers();
    wake?.();
  };
  const handle = { id: "goal", kind: "truth", at: project(work.goal, AXES), name: "Where the receiver walks to", move };
  plot.overlay([tx, receiver, handle], surfaceLines(stated, AXES));
}

async function tune(signal) {
  status(`Tuning from ${BUDGET} readings…`);
  while (!work.tuned) {
    const taken = { masks: work.log.map(({ hex }) => ({ hex })), power_db: work.log.map(({ db }) => db) };
    const step = await call("/v1/calibration/tune", { ...TOLD, budget: BUDGET, ...taken, state: work.state }, { signal });
    const [best, ...readings] = await measure([step.best, ...step.masks], signal);
    for (const [place, { db, lossDb }] of readings.entries()) work.points.push([work.log.push({ hex: step.masks[place].hex, db }), lossDb]);
    Object.assign(work, step.masks.length ? { state: step.state } : { state: undefined, tuned: { rx: step.scene?.rx?.slice(0, 1) } });
    advance(step.best, best.lossDb, work.tuned ? "tuned" : "tuning");
    await showRoom(signal);
  }
}

/** True if it has moved. */
function walk() {
  const { rx, goal } = work;
  const share = Math.min(STEP_M / Math.hypot(...goal.map((value, i) => value - rx[i])), 1);
  work.rx = share === 1 ? goal : rx.map((value, i) => value + share * (goal[i] - value));
  return work.rx.some((value, i) => value !== rx[i]);
}

async function follow(signal) {
  const request = { scene: { ...stated, rx: work.tuned.rx }, cells };
  const rests = () => work.still >= (work.shown.beam === "locked" ? SETTLED : GIVEN_UP);
  for (;;) {
    status(rests() ? "Drag the ring. The receiver walks there, and the beam follows." : "Following…");
    if (rests()) {
      await new Promise((resolve) => (wake = resolve));
      signal.throwIfAborted();
      continue;
    }
    const step = await call("/v1/follow", { ...request, ...work.last }, { signal });
    work.still = walk() ? 0 : work.still + 1;
    const [{ db, lossDb }] = await measure(step.masks, signal);
    const number = work.points.at(-1)[0] + 1;
    Object.assign(work, { last: { state: step.state, power_db: [db] }, points: [...work.points.slice(-SHOWN_READINGS), [number, lossDb]] });
    advance(step.masks[0], lossDb, step.locked ? "locked" : "searching");
    if (rests() || number % READINGS_A_PICTURE === 0) await showRoom(signal);
    showMarkers();
  }
}

export function pause() {
  running?.abort();
  running = null;
  wake?.();
  status("");
  showProgress();
}

/** Go on from where it was. Before a first run, show the board with every cell off. */
export async function resume() {
  pause();
  const { signal } = (running = new AbortController());
  showProgress();
  try {
    if (!work.isBegun) {
      const mask = { size: 256, bits: "0".repeat(256) };
      advance(mask, (await measure([mask], signal))[0].lossDb, "not tuned");
    }
    if (work.shown) await showRoom(work.isBegun ? signal : undefined);
    if (signal.aborted || !work.isBegun) return;
    await tune(signal);
    await follow(signal);
  } catch (error) {
    if (signal.aborted) return;
    pause();
    fail(error);
  }
}

export function restart() {
  work = { ...fresh(), isBegun: true };
  resume();
}

export function start(showError) {
  fail = showError;
  showProgress();
}
