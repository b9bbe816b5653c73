// The service's errors and warnings, each beside the field that it names.

import { element } from "./dom.js";
import { wordedError, wordedWarning } from "./wording.js";

const errorIn = (slot, error, boxes) =>
  slot.append(element("p", { class: "error", title: error.message }, wordedError(error, slot, boxes)));

/**
 * Replace all messages in `view` but a file's. One for which no field is on show goes to the top.
 * `notes` are the service's, and name the fields of the first warnings.
 */
export function showMessages(view, { error, warnings = [], notes = [] }) {
  const all = [...view.querySelectorAll('.messages:not([data-field="file"])')];
  for (const slot of all) slot.replaceChildren();
  const slots = all.filter((slot) => !slot.parentElement.closest("main [hidden]"));
  const boxes = new Map(slots.filter((slot) => slot.dataset.name).map((slot) => [slot.dataset.field, slot]));
  slots.sort((a, b) => b.dataset.field.length - a.dataset.field.length);
  const slotFor = (name) => slots.find((slot) => name.startsWith(slot.dataset.field));
  if (error) errorIn(slotFor(error.field ?? ""), error, boxes);
  warnings.forEach((warning, place) => {
    const [field, text] = wordedWarning(warning, notes[place], boxes);
    slotFor(field).append(element("p", { class: "warning" }, text));
  });
}

export function showErrorIn(slot, error) {
  slot.replaceChildren();
  if (error) errorIn(slot, error, new Map());
}

/** `title` is that of the field's box, by which messages then name the field. */
export const messageSlot = (field, title = "") =>
  element("div", { class: "messages", "data-field": field, "data-name": title.replace(/ \(.*\)$/, ""), role: "status" });
