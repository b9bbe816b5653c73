// Inputs that edit a request in place.

import { element, numberIn } from "./dom.js";
import { messageSlot } from "./messages.js";

const MOST_ANTENNAS = 12;

/** One input for each of `values`, named by `parts`, with a slot for the messages about `field`. */
export function numbersRow(title, field, parts, values, onChange) {
  const inputs = parts.map((part, index) => {
    const input = element("input", { type: "number", step: "any", "aria-label": `${title} ${part}`.trim() });
    input.value = values[index] ?? "";
    input.oninput = () => {
      values[index] = numberIn(input);
      onChange(values);
    };
    input.reload = () => (input.value = values[index] ?? "");
    return input;
  });
  return [element("div", { class: "row numbers" }, element("span", {}, title), ...inputs), messageSlot(field)];
}

export const axesRow = () =>
  element("div", { class: "row numbers axes" }, ...["", "x", "y", "z"].map((name) => element("span", {}, name)));

/** Show values that were changed by other means than typing. */
export function reloadInputs(form) {
  for (const input of form.querySelectorAll("input")) input.reload?.();
}

/** Whether a loaded scene has the parts that the form edits. If not, the service says what is wrong. */
export const isEditable = (scene) =>
  [scene?.tx, scene?.rx].every((antennas) => Array.isArray(antennas) && antennas.length && antennas.every(Array.isArray)) &&
  ["shape", "center", "normal", "tangent"].every((name) => Array.isArray(scene.ris?.[name]));

export function sceneForm(scene, onChange, onResize) {
  const { ris } = scene;
  const setting = (apply) => (values) => {
    apply(values);
    onChange();
  };
  const position = (title, field, values) => numbersRow(title, field, ["x", "y", "z"], values, onChange);
  const antennas = (kind, title) =>
    scene[kind].slice(0, MOST_ANTENNAS).flatMap((at, i) => position(`${title} ${i} (m)`, `scene.${kind}[${i}]`, at));
  const spacing = Array.isArray(ris.spacing_m) ? ris.spacing_m : [ris.spacing_m, ris.spacing_m];
  const direct = element("input", { type: "checkbox", onchange: setting(() => (scene.direct_path = direct.checked)) });
  direct.checked = scene.direct_path ?? true;
  const setFrequency = setting(([ghz]) => (scene.frequency_hz = ghz === null ? null : ghz * 1e9));
  return [
    ...numbersRow("Carrier (GHz)", "scene.frequency_hz", [""], [scene.frequency_hz / 1e9], setFrequency),
    element("label", { class: "row" }, "Direct path", direct),
    axesRow(),
    ...antennas("tx", "Tx"),
    ...antennas("rx", "Rx"),
    element("h2", {}, "Surface"),
    ...numbersRow("Cells", "scene.ris.shape", ["N1", "N2"], ris.shape, onResize),
    ...numbersRow("Spacing (m)", "scene.ris.spacing_m", ["s1", "s2"], spacing, setting((values) => (ris.spacing_m = values))),
    axesRow(),
    ...position("Centre (m)", "scene.ris.center", ris.center),
    ...position("Normal", "scene.ris.normal", ris.normal),
    ...position("Tangent", "scene.ris.tangent", ris.tangent),
  ];
}
