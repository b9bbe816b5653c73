// Inputs that edit a request in place.

import { Problem } from "./api.js";
import { element, numberIn, options } from "./dom.js";
import { isEditable, isPoint, liesOn } from "./geometry.js";
import { messageSlot } from "./messages.js";

export const XYZ = ["x", "y", "z"];

/** One input for each of `values`, named by `parts`, with a slot for the messages about `field`. */
export function numbersRow(title, field, parts, values, onChange, { placeholder, onRemove } = {}) {
  const inputs = parts.map((part, index) => {
    const input = element("input", { type: "number", step: "any", "aria-label": `${title} ${part}`.trim() });
    Object.assign(input, placeholder ? { placeholder } : { required: true }).dataset.field = field;
    input.oninput = () => {
      values[index] = numberIn(input);
      onChange(values);
    };
    input.reload = () => (input.value = values[index] ?? "");
    input.reload();
    return input;
  });
  const name = element("span", {}, title);
  if (onRemove) name.append(smallButton("×", `Remove ${title.replace(" (m)", "")}`, onRemove));
  return [element("div", { class: "row numbers" }, name, ...inputs), messageSlot(field, title)];
}

/** For a number that may be left out, which `placeholder` describes. */
export const optionalRow = (title, field, value, placeholder, set) =>
  numbersRow(title, field, [""], [value], ([typed]) => set(typed ?? undefined), { placeholder });

const labelled = (title, field, input) => [element("label", { class: "row" }, title, input), ...(field ? [messageSlot(field, title)] : [])];

export function choiceRow(title, field, names, value, set) {
  const select = element("select", { onchange: () => set(select.value) }, ...options(names));
  select.value = value ?? names[0];
  return labelled(title, field, select);
}

export function checkRow(title, field, value, set) {
  const input = element("input", { type: "checkbox", onchange: () => set(input.checked) });
  input.checked = Boolean(value);
  return labelled(title, field, input);
}

/** For a list of numbers. What is no number is sent as it is, so that the service quotes it. */
export const listRow = (title, field, values, placeholder, set) =>
  textRow(title, field, [values ?? []].flat().join(", "), placeholder, (text) =>
    set(text.split(/[\s,;[\]]+/).filter(Boolean).map((part) => (isNaN(part) ? part : Number(part)))),
  );

export function textRow(title, field, value, placeholder, set) {
  const input = element("input", { value: value ?? "", placeholder, oninput: () => set(input.value.trim()) });
  return labelled(title, field, input);
}

export const heading = (text) => element("h2", {}, text);

export const smallButton = (text, name, onclick) =>
  element("button", { type: "button", class: "small", "aria-label": name, title: name, onclick }, text);

export const buttonsRow = (...buttons) => element("div", { class: "buttons" }, ...buttons);

export const hint = (...content) => element("p", { class: "hint" }, ...content);

export const headsRow = (names = XYZ) =>
  element("div", { class: "row numbers axes" }, ...["", ...names].map((name) => element("span", {}, name)));

/** Show values that were changed by other means than typing. */
function reloadInputs(form) {
  for (const input of form.querySelectorAll("input")) input.reload?.();
}

/** Show what an edit has done to the parts of a form that are no boxes. */
export const reloadNotes = (form) => form.querySelectorAll("[data-reloads]").forEach((part) => part.reload());

/** Throws for an antenna in a surface. The model has a finite gain there, which means nothing. */
export function checkClear(scene) {
  for (const kind of isEditable(scene) ? ["tx", "rx"] : []) {
    const index = scene[kind].findIndex((point) => isPoint(point) && liesOn(scene.ris, point));
    if (index >= 0) throw new Problem("This lies on the surface. Move it out in front.", `scene.${kind}[${index}]`);
  }
}

/** Throws for a box that needs a number and has none, or that holds something else. */
export function checkFilled(form) {
  for (const input of form.querySelectorAll("input[type=number]:enabled")) {
    const lacking = input.validity.valueMissing || input.validity.badInput;
    if (lacking && !input.closest("[hidden]:not(main)")) throw new Problem("Enter a number.", input.dataset.field);
  }
}

/** What a dragged marker does: it sets the position's coordinates along `axes`, and the form's boxes follow. */
export const moverIn = (form, axes, moved) => (position, to) => {
  axes.forEach((axis, k) => (position[axis] = to[k]));
  reloadInputs(form);
  moved();
};
