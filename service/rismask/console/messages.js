// The service's errors and warnings, each beside the field that it names.

import { element } from "./dom.js";

/** The first sentence of an error, without the name of the field that it stands at. */
function shortened({ message, field }, slot) {
  const named = field && slot.dataset.field && message.startsWith(`${field}: `);
  let text = (named ? message.slice(field.length + 2) : message).replace(/\. [A-Z].*$/s, "");
  if (named) {
    text = text
      .replace(/^got None; .*/s, "enter a value")
      .replace(/^got (.*?); (?:expected|input should be) (.*)$/s, "expected $2, not $1")
      .replace(/^(?=(is|has|holds|must|needs|lies|are) )/, "this ")
      .replace(/^./, (letter) => letter.toUpperCase());
  }
  return text.replace(/\.?$/, ".");
}

const errorIn = (slot, error) =>
  slot.append(element("p", { class: "error", title: error.message }, shortened(error, slot)));

/**
 * Replace all messages in `view` but a file's. One for which no field is on show goes to the top.
 * `notes` are the service's, and name the fields of the first warnings.
 */
export function showMessages(view, { error, warnings = [], notes = [] }) {
  const all = [...view.querySelectorAll('.messages:not([data-field="file"])')];
  for (const slot of all) slot.replaceChildren();
  const slots = all.filter((slot) => !slot.parentElement.closest("main [hidden]"));
  slots.sort((a, b) => b.dataset.field.length - a.dataset.field.length);
  const slotFor = (name) => slots.find((slot) => name.startsWith(slot.dataset.field));
  if (error) errorIn(slotFor(error.field ?? ""), error);
  warnings.forEach((warning, place) =>
    slotFor(notes[place]?.field ?? "").append(element("p", { class: "warning" }, warning)),
  );
}

export function showErrorIn(slot, error) {
  slot.replaceChildren();
  if (error) errorIn(slot, error);
}

export const messageSlot = (field) => element("div", { class: "messages", "data-field": field, role: "status" });
