// Switches between the views, and keeps the key for as long as the tab lives.

import * as calibrate from "./calibrate.js";
import * as design from "./design.js";
import { byId } from "./dom.js";
import * as locate from "./locate.js";
import * as surfaces from "./surfaces.js";

const views = { design, calibrate, locate, surfaces };
const started = new Set();

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function route() {
  const [wanted, place = ""] = location.hash.slice(1).split("/");
  const current = Object.hasOwn(views, wanted) ? wanted : "design";
  for (const name of Object.keys(views)) {
    byId(`${name}-view`).hidden = name !== current;
    document.querySelector(`nav a[href="#${name}"]`).ariaCurrent = name === current ? "page" : null;
  }
  byId(`${current}-view`).querySelector(".tray").prepend(byId("service"));
  if (!started.has(views[current])) views[current].start();
  started.add(views[current]);
  views[current].open?.(decoded(place));
}

byId("key").value = sessionStorage.getItem("key") ?? "";
byId("key").oninput = () => {
  sessionStorage.setItem("key", byId("key").value);
  // Jobs and surfaces belong to a key. Any call that waits for a key goes on by itself.
  for (const view of started) view.refresh?.();
};
byId("access").onsubmit = (event) => event.preventDefault();
window.onhashchange = route;
route();
