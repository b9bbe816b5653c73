// The Surfaces view: whether the installed surfaces work, and what they gain.

import { call, listAll } from "./api.js";
import { byId, element, figure, keepInOrder, tableRow } from "./dom.js";
import { smallButton } from "./forms.js";
import { legendOf, MaskGrid } from "./maskgrid.js";
import { showErrorIn, showMessages } from "./messages.js";
import { Pattern } from "./pattern.js";
import { numStates, sharedStates } from "./requestform.js";
import { Latest, pollWhileShown } from "./results.js";
import { gainText, healthBadge, HEALTHS, linkTo, SurfaceList, SURFACES } from "./surfacelist.js";
import { fetchReports, showUsers } from "./surfaceusers.js";

const CHANGES = 12;
const MODES = {
  auto: "It learns and serves. Some of the masks that it shows are probes.",
  hold: "It shows this mask with no probes, and learns nothing new.",
  pinned: "It shows this mask until you choose Auto or Hold.",
};

const view = byId("surfaces-view");
const panels = [byId("surface-stage"), byId("surface-side")];
const grid = new MaskGrid(byId("surface-mask"));
const pattern = new Pattern(byId("surface-pattern"), 300);
// Of the surface on show: {name, status, reports, colours, numChanges, rows, drawn, levels}.
let chosen = null;

const list = new SurfaceList(listed);
const details = new Latest(panels, fetchAll, show);
const beams = new Latest([byId("surface-pattern")], fetchBeams, showBeams);

const pathOf = ({ name }) => `${SURFACES}/${encodeURIComponent(name)}`;

export function refresh() {
  list.latest.restart();
  choose(chosen?.name);
}

/** `place` is what follows the view's name in the address. */
export function open(place) {
  if (place && place !== chosen?.name) choose(place);
  list.latest.poll();
}

function choose(name) {
  chosen = name ? { name, reports: [], colours: new Map(), numChanges: CHANGES, rows: new Map() } : null;
  for (const each of [details, beams]) each.cancel();
  for (const panel of panels) panel.hidden = true;
  showErrorIn(view.querySelector('[data-field="mode"]'));
  showMessages(view, {});
  list.choose({ name });
  if (chosen) details.refresh();
}

function listed(surfaces) {
  byId("no-surfaces").hidden = Boolean(surfaces.length);
  byId("surface-list").hidden = !surfaces.length;
  if (!surfaces.length) return chosen && choose(null);
  if (chosen) return;
  if (!view.hidden) history.replaceState(null, "", linkTo(surfaces[0].name));
  choose(surfaces[0].name);
}

async function fetchAll(signal) {
  const [path, before] = [pathOf(chosen), { ...chosen }];
  const [status, changes] = await Promise.all([call(path, undefined, { signal }), listAll(`${path}/history`, "changes", signal, before.numChanges + 1)]);
  // With no feed, the service would look through hours of steps for them at every poll.
  const hasNew = status.num_reports !== (before.status?.num_reports ?? 0);
  return { status, changes, reports: hasNew ? await fetchReports(path, before.reports, signal) : before.reports };
}

function show({ error, status, reports, changes }) {
  for (const panel of panels) panel.hidden = Boolean(error);
  if (error) return showMessages(view, { error: error.status === 404 ? new Error(`There is no surface called '${chosen.name}'.`) : error });
  Object.assign(chosen, { status, reports });
  const { name, health, mode, best, settings } = status;
  list.choose(status);
  byId("surface-name").textContent = name;
  byId("surface-health").replaceChildren(healthBadge(health));
  byId("surface-gain").textContent = gainText(status);
  byId("surface-delay").textContent = figure(status.delay_s, 2, "s");
  byId("surface-reports").textContent = status.num_reports.toLocaleString("en");
  byId("surface-advice").textContent = HEALTHS[health]?.[1] ?? "";
  byId("surface-mode").textContent = MODES[mode];
  for (const button of byId("modes").children) button.ariaPressed = String(button.value === mode);
  showUsers(status, reports, chosen.colours);
  showChanges(changes);
  showMessages(view, status);
  const drawn = JSON.stringify([best.hex, settings.scene, settings.cells]);
  if (drawn === chosen.drawn) return showBeams(chosen);
  chosen.drawn = drawn;
  byId("surface-hex").textContent = best.hex;
  grid.show(best, settings.scene.ris.shape[1], settings.cells?.fixed ?? {});
  byId("surface-legend").replaceChildren(...legendOf(best, numStates(settings.cells?.states), sharedStates(settings.cells?.states)));
  beams.refresh();
}

function fetchBeams(signal) {
  const { settings, best } = chosen.status;
  return pattern.fetch(settings.scene, settings.cells, best, signal);
}

function showBeams({ levels }) {
  const { settings: { scene }, users } = chosen.status;
  byId("surface-beams").hidden = !(chosen.levels = levels);
  if (!levels) return;
  const placed = users.filter(({ direction }) => direction);
  const marker = ({ user, direction }) => ({ kind: "rx", id: `user ${user}`, name: user, colour: chosen.colours.get(user), point: direction.map((part, i) => part + scene.ris.center[i]) });
  pattern.show(levels, [...scene.tx.map((point, i) => ({ kind: "tx", id: `station${i}`, name: "Base station", point })), ...placed.map(marker)], scene.ris);
}

function showChanges(changes) {
  const rows = changes.slice(0, chosen.numChanges).map((change) => {
    const key = JSON.stringify([change.time_s, change.change]);
    const row = chosen.rows.get(key) ?? changeRow(change);
    row.querySelector("button").hidden = change.best.hex === chosen.status.best.hex;
    return [key, row];
  });
  chosen.rows = new Map(rows);
  keepInOrder(byId("changes"), [...chosen.rows.values()]);
  byId("older-changes").hidden = changes.length <= chosen.numChanges;
}

function changeRow({ time_s, change, health, mode, best, gain_db, settings }) {
  const moment = new Date(1000 * time_s);
  const isToday = moment.toDateString() === new Date().toDateString();
  const time = moment.toLocaleString("en-GB", { ...(!isToday && { day: "numeric", month: "short" }), hour: "2-digit", minute: "2-digit", second: "2-digit" });
  const what = { best: "new mask", mode: `mode ${mode}`, health: HEALTHS[health]?.[0] ?? health, settings: "settings" }[change] ?? change;
  const back = smallButton("Roll back", `Roll back to the mask of ${time}`, () => setMode({ mode: "pinned", mask: { hex: best.hex } }));
  back.classList.add("of-result");
  return tableRow(time, element("span", { title: Object.keys(settings ?? {}).join(", ") }, what), figure(gain_db, 1), back);
}

/** Its buttons are off until the answer is on show, so that no two changes can pass each other. */
async function setMode(body) {
  const [own, slot] = [chosen, view.querySelector('[data-field="mode"]')];
  details.cancel();
  own.isBusy = true;
  const error = await call(`${pathOf(own)}/mode`, body, { method: "PUT" }).then(() => null, (refusal) => refusal);
  own.isBusy = false;
  if (own !== chosen) return;
  showErrorIn(slot, error);
  details.restart();
}

export function start() {
  for (const button of byId("modes").children) {
    button.onclick = () => setMode({ mode: button.value, mask: button.value === "pinned" ? { hex: chosen.status.best.hex } : undefined });
  }
  byId("older-changes").onclick = () => {
    chosen.numChanges *= 3;
    if (!chosen.isBusy) details.restart();
  };
  pollWhileShown(view, list.latest, 3);
  pollWhileShown(view, { poll: () => chosen && !chosen.isBusy && details.poll() }, 1);
}
