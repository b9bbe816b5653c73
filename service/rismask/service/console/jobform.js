// The Locate view's form, which edits a job's request in place.

import { antennaRows } from "./antennaform.js";
import { element } from "./dom.js";
import { buttonsRow, choiceRow, heading, headsRow, hint, numbersRow, optionalRow, smallButton, XYZ } from "./forms.js";
import { messageSlot } from "./messages.js";

const MOST_TARGETS = 4;

/** `edited` follows a change of a value, and `rebuilt` one that changes the form itself. */
export function jobForm(request, edited, rebuilt) {
  const edit = (apply) => (value) => {
    apply(value);
    edited();
  };
  const tolerance = (title, name) =>
    optionalRow(title, `tolerances.${name}`, request.tolerances?.[name], "exact", edit((value) => {
      const tolerances = { ...request.tolerances, [name]: value };
      request.tolerances = Object.values(tolerances).some((each) => each !== undefined) ? tolerances : undefined;
    }));
  const recount = (change) => () => {
    change();
    rebuilt();
  };
  return [
    // Recorded readings have a column for each pair of antennas.
    ...antennaRows(request.scene, edited, request.simulation && recount),
    ...(request.simulation ? simulationRows(request, edit, recount) : [hint(`${request.measurements?.masks?.length ?? "No"} recorded readings.`)]),
    messageSlot("measurements"),
    heading("Region"),
    headsRow(),
    ...numbersRow("From (m)", "region.min", XYZ, request.region.min, edited),
    ...numbersRow("To (m)", "region.max", XYZ, request.region.max, edited),
    messageSlot("region", "Region"),
    heading("Tolerances"),
    ...tolerance("Antennas (m)", "antenna_m"),
    ...tolerance("Cells (°)", "cell_deg"),
    messageSlot("tolerances"),
    heading("Sensing"),
    ...optionalRow("Most targets", "max_targets", request.max_targets, "1", edit((count) => (request.max_targets = count))),
    ...(request.simulation ? probingRows(request, edit, rebuilt) : []),
  ];
}

function simulationRows(request, edit, recount) {
  const { simulation, region } = request;
  const { targets } = simulation;
  const retarget = (change) =>
    recount(() => {
      change();
      request.max_targets = targets.length > 1 && request.method !== "scan" ? targets.length : undefined;
    });
  const shares = [[0.55, 0.65, 0.4], [0.75, 0.25, 0.6], [0.35, 0.85, 0.3], [0.85, 0.8, 0.75]][targets.length];
  const place = () => region.min.map((low, i) => Number((low + shares[i] * (region.max[i] - low)).toFixed(2)));
  const add = smallButton("Add target", "Add target", retarget(() => targets.push({ position: place() })));
  add.disabled = targets.length >= MOST_TARGETS;
  return [
    heading("Simulation"),
    targets.length ? headsRow() : hint("The region is empty."),
    ...targets.flatMap(({ position }, i) =>
      numbersRow(`Target ${i} (m)`, `simulation.targets[${i}]`, XYZ, position, edit(() => {}), {
        onRemove: retarget(() => targets.splice(i, 1)),
      }),
    ),
    buttonsRow(add),
    ...optionalRow("SNR (dB)", "simulation.snr_db", simulation.snr_db, "no noise", edit((db) => (simulation.snr_db = db))),
  ];
}

function probingRows(request, edit, rebuilt) {
  const numCells = request.scene.ris.shape.reduce((a, b) => a * b);
  const text = element("output");
  const slider = element("input", { id: "split", type: "range", min: 0, max: numCells, step: 1 });
  slider.value = request.communication_cells?.length ?? request.communication_cells ?? 0;
  const describe = () => (text.textContent = `${slider.value} communicate, ${numCells - slider.value} sense`);
  slider.oninput = edit(() => {
    request.communication_cells = slider.valueAsNumber;
    describe();
  });
  describe();
  const choose = (method) => {
    Object.assign(request, { method, probes: undefined });
    rebuilt();
  };
  return [
    element("label", { for: "split" }, "Cells ", text),
    slider,
    messageSlot("communication_cells", "Cells"),
    ...choiceRow("Method", "method", ["joint", "scan"], request.method, choose),
    ...(request.method === "scan" ? [] : optionalRow("Probes", "probes", request.probes, "64", edit((count) => (request.probes = count)))),
  ];
}
