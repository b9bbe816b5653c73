// The caller's surfaces, with those in trouble first.

import { listAll } from "./api.js";
import { byId, element, figure, keepInOrder } from "./dom.js";
import { showErrorIn } from "./messages.js";
import { Latest } from "./results.js";

export const SURFACES = "/v1/surfaces";

// From the worst, each with its words and what to do.
export const HEALTHS = {
  no_effect: ["no effect", "The masks do not move the reports. Check the board's power and cable, and whether uplink power control hides the gain."],
  no_gateway: ["no gateway", "Nothing asks for its masks. Start risctl gateway beside the board, or check its network."],
  no_reports: ["no reports", "No reports come. Check risctl feed and its clock, and that a user is connected."],
  learning: ["learning", ""],
  ok: ["ok", ""],
};

export const gainText = ({ gain_db, gain_std_db }) => (gain_db == null ? "–" : `${figure(gain_db, 1)} ± ${figure(gain_std_db, 1, "dB")}`);

export const healthBadge = (health) => element("span", { class: `health ${health}` }, HEALTHS[health]?.[0] ?? health);

export const linkTo = (name) => `#surfaces/${encodeURIComponent(name)}`;

const fetchAll = async (signal) => ({ surfaces: await listAll(SURFACES, "surfaces", signal) });

export class SurfaceList {
  // Rows are kept and changed in place, so that a click or the keyboard's focus survives a poll.
  #rows = new Map();
  #surfaces = [];
  #chosen = {};

  /** `onListed` gets the surfaces in their order. */
  constructor(onListed) {
    this.latest = new Latest([byId("surface-rows")], fetchAll, ({ surfaces, error }) => {
      showErrorIn(document.querySelector('[data-field="surfaces"]'), error);
      if (error) return;
      this.#surfaces = surfaces;
      onListed(this.#show());
    });
    byId("surface-filter").oninput = () => this.#show();
  }

  /** Its own status is newer than a page's. */
  choose(status) {
    this.#chosen = status;
    this.#show();
  }

  #show() {
    const rank = ({ health }) => Object.keys(HEALTHS).indexOf(health);
    const all = this.#surfaces.map((each) => (each.name === this.#chosen.name ? { ...each, ...this.#chosen } : each));
    all.sort((a, b) => rank(a) - rank(b) || a.name.localeCompare(b.name, undefined, { numeric: true }));
    const counts = Object.entries(HEALTHS).map(([health, [words]]) => [all.filter((each) => each.health === health).length, words]);
    byId("surface-counts").textContent = counts.filter(([count]) => count).map((each) => each.join(" ")).join(", ");
    const words = byId("surface-filter").value.trim().toLowerCase();
    const matching = all.filter(({ name, health }) => `${name} ${HEALTHS[health]?.[0]} ${health}`.toLowerCase().includes(words));
    this.#rows = new Map(matching.map((each) => [each.name, this.#row(each)]));
    keepInOrder(byId("surface-rows"), [...this.#rows.values()]);
    return all;
  }

  #row(status) {
    const { name, health, mode, users } = status;
    const row = this.#rows.get(name) ?? element("a", { class: "surface-row", href: linkTo(name) });
    const facts = `gain ${gainText(status)}, ${users.length} user${users.length === 1 ? "" : "s"}${mode === "auto" ? "" : `, ${mode}`}`;
    row.ariaCurrent = name === this.#chosen.name ? "true" : null;
    if (row.dataset.shown !== health + facts) {
      row.dataset.shown = health + facts;
      const advice = HEALTHS[health]?.[1] ? [element("span", { class: "advice" }, HEALTHS[health][1])] : [];
      row.replaceChildren(element("b", {}, name), healthBadge(health), element("span", {}, facts), ...advice);
    }
    return row;
  }
}
