// One surface's users: what each gains, and its reports over time.

import { call } from "./api.js";
import { Chart } from "./chart.js";
import { byId, element, figure, tableRow } from "./dom.js";

// Okabe and Ito's, which differ for any colour vision, with two greys for their black and yellow.
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#666666", "#aaaaaa"];
const [MOST_REPORTS, NEW_REPORTS] = [4000, 200];
const SHORTEST_S = 10;

const chart = new Chart(byId("levels"), 200);

const isSame = (a, b) => a.time_s === b.time_s && a.user === b.user;

/** The newest reports, from the oldest. Only those that are not among the `known` are asked for. */
export async function fetchReports(path, known, signal) {
  const page = async (limit) => (await call(`${path}/reports?limit=${limit}`, undefined, { signal })).reports.reverse();
  const newest = known.length ? await page(NEW_REPORTS) : [];
  const place = newest.length ? known.findLastIndex((each) => isSame(each, newest[0])) : -1;
  return (place < 0 ? await page(MOST_REPORTS) : [...known.slice(0, place), ...newest]).slice(-MOST_REPORTS);
}

/** `colours` keeps each user's colour for as long as the surface is on show. */
export function showUsers({ users, time_s }, reports, colours) {
  const names = [...new Set([...users.map(({ user }) => user).sort(), ...reports.map(({ user }) => user)])];
  for (const name of names) if (!colours.has(name)) colours.set(name, COLOURS[colours.size % COLOURS.length]);
  const named = (name) => {
    const swatch = element("span", { class: "swatch" });
    swatch.style.background = colours.get(name);
    return element("span", {}, swatch, ` ${name}`);
  };
  const row = (name) => {
    const user = users.find((each) => each.user === name);
    return tableRow(named(name), user?.moving ? "moving" : (user?.standing ?? "has left"), figure(user?.level_db, 1), figure(user?.gain_db, 1));
  };
  byId("users").replaceChildren(...names.slice(0, 32).map(row));
  byId("levels").hidden = !reports.length;
  byId("no-levels").hidden = Boolean(reports.length);
  if (!reports.length) return;
  const nowS = Math.max(time_s, reports.at(-1).time_s);
  const spanS = Math.max(nowS - reports[0].time_s, SHORTEST_S);
  const [unit, unitS] = spanS > 3 * 3600 ? ["hours", 3600] : spanS > 300 ? ["minutes", 60] : ["seconds", 1];
  const levels = reports.map(({ power_db }) => power_db);
  const pointsOf = (name) => reports.filter(({ user }) => user === name).map((each) => [(each.time_s - nowS) / unitS, each.power_db]);
  chart.show({
    across: [-spanS / unitS, 0],
    down: [Math.max(...levels) + 2, Math.min(...levels) - 2],
    labels: [`${unit} from now`, "reported level (dB)"],
    series: names.map((name) => ({ points: pointsOf(name), colour: colours.get(name), size: 2.5 })),
  });
}
