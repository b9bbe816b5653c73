// The service's errors and warnings, each beside the field that it names, or else in the view's tray.

import { element } from "./dom.js";
import { wordedError, wordedWarning } from "./wording.js";

// A message whose box is off screen gets a button in the tray, which leads to it.
const pointers = new Map();
const watcher = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) if (pointers.has(target)) pointers.get(target).hidden = isIntersecting;
  },
  { threshold: 0.6 },
);

function add(slot, attributes, text) {
  const message = element("p", attributes, text);
  slot.append(message);
  if (slot.closest(".tray")) return;
  const onclick = () => message.scrollIntoView({ block: "center" });
  const name = slot.dataset.name && !text.includes(`“${slot.dataset.name}”`) ? `${slot.dataset.name}: ` : "";
  pointers.set(message, element("button", { type: "button", class: `to-${attributes.class}`, hidden: "", onclick }, name + text));
  slot.closest("main").querySelector(".tray").append(pointers.get(message));
  watcher.observe(message);
}

function clear(slots) {
  for (const slot of slots) slot.replaceChildren();
  for (const [message, pointer] of pointers) {
    if (message.isConnected) continue;
    watcher.unobserve(message);
    pointers.delete(message);
    pointer.remove();
  }
}

const errorIn = (slot, error, boxes) => add(slot, { class: "error", title: error.message }, wordedError(error, slot, boxes));

const boxesOf = (slots) => new Map(slots.filter((slot) => slot.dataset.name).map((slot) => [slot.dataset.field, slot]));

// What each view has on show, so that a poll or a drag does not draw the same messages anew.
const onShow = new WeakMap();

/** Replace all messages in `view` but those of slots that are kept by others. `notes` name the fields of the first warnings. */
export function showMessages(view, { error, warnings = [], notes = [] }) {
  const all = [...view.querySelectorAll(".messages:not(.own)")];
  const slots = all.filter((slot) => !slot.parentElement.closest("main [hidden]"));
  const [said, before] = [JSON.stringify([error?.message, error?.field, warnings]), onShow.get(view)];
  if (before?.said === said && before.slots.length === slots.length && before.slots.every((slot, i) => slot === slots[i])) return;
  onShow.set(view, { said, slots: [...slots] });
  clear(all);
  const boxes = boxesOf(slots);
  slots.sort((a, b) => b.dataset.field.length - a.dataset.field.length);
  const slotFor = (name) => slots.find((slot) => name.startsWith(slot.dataset.field));
  if (error) errorIn(slotFor(error.field ?? ""), error, boxes);
  warnings.forEach((warning, place) => {
    const [field, text] = wordedWarning(warning, notes[place], boxes);
    add(slotFor(field), { class: "warning" }, text);
  });
}

export function showErrorIn(slot, error) {
  if (error ? slot.firstChild?.title === error.message : !slot.firstChild) return;
  clear([slot]);
  if (error) errorIn(slot, error, boxesOf([...slot.closest("main").querySelectorAll(".messages")]));
}

/** `title` is that of the field's box, by which messages then name the field. */
export const messageSlot = (field, title = "") =>
  element("div", { class: "messages", "data-field": field, "data-name": title.replace(/ \(.*\)$/, ""), role: "status" });
