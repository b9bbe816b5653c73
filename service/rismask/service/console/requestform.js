// The Design view's form. `edited` follows a change of a value, and `rebuilt` one that changes the form itself.

import { antennaRows } from "./antennaform.js";
import { cellRows, layOut, withoutState } from "./cellform.js";
import { buttonsRow, checkRow, choiceRow, heading, headsRow, hint, numbersRow, optionalRow, smallButton, XYZ } from "./forms.js";
import { isEditable } from "./geometry.js";
import { firstUnwanted, keepingUnwanted, unwantedRows } from "./linkform.js";
import { messageSlot } from "./messages.js";
import { rewire, wiringRows } from "./wiringform.js";

const MOST_STATES = 16;
const GOALS = {
  power: () => ({}),
  max_min: () => ({}),
  fair: () => ({}),
  sinr: (scene) => ({ interference: firstUnwanted(scene), noise_db: -100 }),
  rate: () => ({ snr_db: 80 }),
  sum_rate: () => ({ snr_db: 80 }),
};
// What a loaded request may have beyond the form's boxes.
const OTHERS = [["weights"], ["time_limit_ms"], ["samples"], ["seed"], ["cells", "groups"], ["goal", "priorities"], ["channel", "coupling"]];

export function requestForm(request, layout, edited, rebuilt) {
  const then = (after) => (apply) => (value) => {
    apply(value);
    after();
  };
  const on = { edit: then(edited), rebuild: then(rebuilt), edited };
  return [
    ...(isEditable(request.scene) ? [...sceneRows(request, on), ...surfaceRows(request, layout, on)] : []),
    ...cellRows(request, layout, on),
    ...stateRows(request, layout, on),
    ...goalRows(request, on),
    ...wiringRows(request, on),
    heading("Solver"),
    ...choiceRow("Method", "method", ["auto", "exact", "refined", "informed", "random"], request.method, on.edit((name) => (request.method = name))),
    ...choiceRow("Certificate", "certificate", ["fast", "tight", "none"], request.certificate, on.edit((name) => (request.certificate = name))),
    ...otherRows(request, on),
  ];
}

function sceneRows(request, on) {
  const { scene } = request;
  // Weights and priorities count antennas, so they mean others once one comes or goes.
  const recount = (change) =>
    on.rebuild(() => {
      keepingUnwanted(request, change);
      delete request.weights;
      delete request.goal?.priorities;
    });
  const horn = (name, title) =>
    optionalRow(title, `scene.${name}`, scene[name]?.gain_dbi, "isotropic", on.edit((gain_dbi) => {
      scene[name] = gain_dbi === undefined ? undefined : { ...scene[name], gain_dbi };
    }));
  const setCarrier = on.edit(([ghz]) => (scene.frequency_hz = ghz === null ? null : ghz * 1e9));
  return [
    ...(Array.isArray(scene.frequency_hz)
      ? [hint(`${scene.frequency_hz.length} subcarriers, from ${scene.frequency_hz[0] / 1e9} GHz.`)]
      : numbersRow("Carrier (GHz)", "scene.frequency_hz", [""], [scene.frequency_hz && scene.frequency_hz / 1e9], setCarrier)),
    ...choiceRow("Propagation", "scene.propagation", ["normalized", "friis"], scene.propagation, on.edit((name) => (scene.propagation = name))),
    ...checkRow("Direct path", "scene.direct_path", scene.direct_path ?? true, on.edit((is) => (scene.direct_path = is))),
    ...antennaRows(scene, on.edited, recount),
    ...horn("tx_antenna", "Tx gain (dBi)"),
    ...horn("rx_antenna", "Rx gain (dBi)"),
  ];
}

function surfaceRows(request, layout, on) {
  const { ris } = request.scene;
  const spacing = Array.isArray(ris.spacing_m) ? ris.spacing_m : [ris.spacing_m, ris.spacing_m];
  // Cell numbers mean other cells on a surface of another shape.
  const reshape = on.edit(() => {
    layOut(request, layout);
    rewire(request);
  });
  return [
    heading("Surface"),
    ...numbersRow("Cells", "scene.ris.shape", ["N1", "N2"], ris.shape, reshape),
    ...numbersRow("Spacing (m)", "scene.ris.spacing_m", ["s1", "s2"], spacing, on.edit((values) => (ris.spacing_m = values))),
    ...choiceRow("Cell pattern", "scene.ris.pattern", ["isotropic", "aperture"], ris.pattern, on.edit((name) => (ris.pattern = name))),
    headsRow(),
    ...numbersRow("Centre (m)", "scene.ris.center", XYZ, ris.center, on.edited),
    ...numbersRow("Normal", "scene.ris.normal", XYZ, ris.normal, on.edited),
    ...numbersRow("Tangent", "scene.ris.tangent", XYZ, ris.tangent, on.edited),
  ];
}

/** [dB, degrees] of each state, or null unless all cells share a plain list. */
export function sharedStates(states) {
  const { db, deg, re, im } = states ?? { db: [0, 0], deg: [0, 180] };
  const flat = (...lists) => lists.every((list) => Array.isArray(list) && !list.some(Array.isArray));
  if (flat(db, deg)) return db.map((level, q) => [level, deg[q]]);
  if (!flat(re, im)) return null;
  const polar = (x, y) => [Math.max(20 * Math.log10(Math.hypot(x, y)), -300), (Math.atan2(y, x) * 180) / Math.PI];
  return re.map((x, q) => polar(x, im[q]).map((value) => Number(value.toFixed(6))));
}

export function numStates(states) {
  const table = states?.db ?? states?.re ?? [0, 0];
  return states?.shape?.slice(0, 2).at(-1) ?? (Array.isArray(table[0]) ? table[0] : table).length;
}

function stateRows(request, layout, on) {
  const states = sharedStates(request.cells?.states);
  if (!states) {
    const reset = smallButton("Use ±1", "Use ±1", on.rebuild(() => delete request.cells.states));
    return [heading("States"), hint("The request has its own table of states. ", reset), messageSlot("cells.states")];
  }
  const store = () => ((request.cells ??= {}).states = { db: states.map(([db]) => db), deg: states.map(([, deg]) => deg) });
  const recount = (change) =>
    on.rebuild(() => {
      change();
      store();
    });
  const add = smallButton("Add state", "Add state", recount(() => states.push([0, widestGap(states)])));
  add.disabled = states.length >= MOST_STATES;
  return [
    heading("States"),
    headsRow(["dB", "degrees"]),
    ...states.slice(0, MOST_STATES).flatMap((state, q) =>
      numbersRow(`State ${q}`, `cells.states.${q}.`, ["dB", "degrees"], state, on.edit(store), {
        onRemove: states.length > 2 && recount(() => {
          states.splice(q, 1);
          withoutState(request, layout, q);
        }),
      }),
    ),
    buttonsRow(add),
    messageSlot("cells.states", "States"),
  ];
}

/** The phase that is farthest from those that there are. */
function widestGap(states) {
  const sorted = states.map(([, deg]) => ((deg % 360) + 360) % 360).sort((a, b) => a - b);
  const gaps = sorted.map((deg, i) => (sorted[i + 1] ?? sorted[0] + 360) - deg);
  const widest = gaps.indexOf(Math.max(...gaps));
  return Math.round(sorted[widest] + gaps[widest] / 2) % 360;
}

function goalRows(request, on) {
  const { goal } = request;
  const choose = on.rebuild((kind) => (request.goal = kind === "power" ? undefined : { kind, ...GOALS[kind](request.scene) }));
  const number = (title, name) => numbersRow(title, `goal.${name}`, [""], [goal[name]], on.edit(([value]) => (goal[name] = value)));
  const rows = [heading("Goal"), ...choiceRow("Maximise", "goal", Object.keys(GOALS), goal?.kind, choose)];
  if (goal?.kind?.endsWith?.("rate")) rows.push(...number("SNR (dB)", "snr_db"));
  if (goal?.kind === "sinr") rows.push(...unwantedRows(request, on.edited), ...number("Noise (dB)", "noise_db"));
  return rows;
}

function otherRows(request, on) {
  return OTHERS.flatMap((path) => {
    const [holder, name] = [path.length > 1 ? request[path[0]] : request, path.at(-1)];
    if (holder?.[name] == null || (name === "groups" && isEditable(request.scene))) return [];
    const drop = smallButton("×", `Remove ${name}`, on.rebuild(() => delete holder[name]));
    return [hint(`The request also has ${name}. `, drop), messageSlot(path.join("."))];
  });
}
