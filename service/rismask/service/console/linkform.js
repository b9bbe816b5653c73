// The unwanted links of the goal sinr. The link from Tx i to Rx j is column i·Nr + j.

import { MOST_ANTENNAS } from "./antennaform.js";
import { element } from "./dom.js";
import { hint, listRow } from "./forms.js";
import { messageSlot } from "./messages.js";

const FIELD = "goal.interference";

const isTickable = (scene) => [scene?.tx, scene?.rx].every((each) => Array.isArray(each) && each.length <= MOST_ANTENNAS);

const linksOf = ({ tx, rx }) => tx.flatMap((from, i) => rx.map((to, j) => ({ ends: [from, to], column: i * rx.length + j })));

/** The antennas whose links are all unwanted. */
function tickedAntennas(scene, unwanted) {
  const wanted = linksOf(scene).filter(({ column }) => !unwanted.includes(column));
  return [...scene.tx, ...scene.rx].filter((antenna) => !wanted.some(({ ends }) => ends.includes(antenna)));
}

/** What to start from: the last receiver is an eavesdropper, or else the last transmitter a jammer. */
export function firstUnwanted(scene) {
  if (!isTickable(scene)) return [1];
  const last = [scene.rx, scene.tx].find((antennas) => antennas.length > 1)?.at(-1);
  return linksOf(scene).filter(({ ends }) => ends.includes(last)).map(({ column }) => column);
}

/** Add or remove an antenna by `change`, and keep the same links unwanted under their new numbers. */
export function keepingUnwanted({ scene, goal }, change) {
  if (!Array.isArray(goal?.interference)) return change();
  const ticked = tickedAntennas(scene, goal.interference);
  const before = linksOf(scene).filter(({ column }) => goal.interference.includes(column));
  change();
  const was = ([from, to]) => before.some(({ ends }) => ends[0] === from && ends[1] === to);
  const links = linksOf(scene);
  const unwanted = links.filter(({ ends }) => was(ends) || ends.some((antenna) => ticked.includes(antenna)));
  goal.interference = unwanted.length < links.length ? unwanted.map(({ column }) => column) : [];
}

export function unwantedRows({ scene, goal }, edited) {
  if (!isTickable(scene) || !Array.isArray(goal.interference)) {
    return listRow("Unwanted columns", FIELD, goal.interference, "as 1, 2", (columns) => {
      goal.interference = columns;
      edited();
    });
  }
  const links = linksOf(scene);
  if (links.length === 1) return [hint("Add a Tx that jams, or an Rx that must not hear."), messageSlot(FIELD, "Unwanted links")];
  const boxes = [];
  const isUnwanted = ({ column }) => goal.interference.includes(column);
  const box = (name, own, antenna) => {
    const input = element("input", { type: "checkbox", "aria-label": `${name} is unwanted` });
    input.onchange = () => {
      const others = antenna ? tickedAntennas(scene, goal.interference).filter((each) => each !== antenna) : [];
      const now = (link) => (own.includes(link) ? input.checked || link.ends.some((end) => others.includes(end)) : isUnwanted(link));
      goal.interference = links.filter(now).map(({ column }) => column);
      for (const each of boxes) each.reload();
      edited();
    };
    input.reload = () => {
      input.checked = own.every(isUnwanted);
      // One link must stay wanted.
      input.disabled = !input.checked && links.every((link) => own.includes(link) || isUnwanted(link));
    };
    input.reload();
    boxes.push(input);
    return input;
  };
  const antennas = (kind, title) =>
    scene[kind].map((antenna, i) =>
      element("label", {}, box(`${title} ${i}`, links.filter(({ ends }) => ends.includes(antenna)), antenna), ` ${title} ${i}`),
    );
  const advice = "Tick each Tx that jams, and each Rx that must not hear.";
  if (scene.tx.length === 1 || scene.rx.length === 1) {
    const ticks = scene.tx.length === 1 ? antennas("rx", "Rx") : antennas("tx", "Tx");
    return [hint(advice), element("div", { class: "ticks" }, ...ticks), messageSlot(FIELD, "Unwanted links")];
  }
  const row = (tag, ...cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));
  const single = (i, j) => box(`The link from Tx ${i} to Rx ${j}`, [links[i * scene.rx.length + j]]);
  const rows = antennas("tx", "Tx").map((label, i) => row("td", label, ...scene.rx.map((_, j) => single(i, j))));
  const table = element("table", {}, row("th", "", ...antennas("rx", "Rx")), ...rows);
  return [hint(`${advice} Or tick single links.`), element("div", { class: "ticks" }, table), messageSlot(FIELD, "Unwanted links")];
}
