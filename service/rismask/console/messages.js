// The service's errors and warnings, each beside the field that it names.

import { element } from "./dom.js";

const paragraph = (text, isError) =>
  element("p", { class: isError ? "error" : "warning" }, `${isError ? "Error" : "Warning"}: ${text}`);

/** Replace all messages in `view`. One for which no field is on show goes to the top. */
export function showMessages(view, { error, warnings = [] }) {
  const slots = [...view.querySelectorAll(".messages")].filter((slot) => !slot.parentElement.closest("section [hidden]"));
  slots.sort((a, b) => b.dataset.field.length - a.dataset.field.length);
  const slotFor = (name) => slots.find((slot) => name.startsWith(slot.dataset.field));
  for (const slot of slots) slot.replaceChildren();
  if (error) slotFor(error.field ?? "").append(paragraph(error.message, true));
  for (const warning of warnings) slotFor(warning).append(paragraph(warning, false));
}

export function showErrorIn(slot, error) {
  slot.replaceChildren(...(error ? [paragraph(error.message, true)] : []));
}

export const messageSlot = (field) => element("div", { class: "messages", "data-field": field, role: "status" });
