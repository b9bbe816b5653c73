// Switches between the views, and keeps the key for as long as the tab lives.

import * as calibrate from "./calibrate.js";
import * as design from "./design.js";
import { byId } from "./dom.js";
import * as locate from "./locate.js";

const views = { design, calibrate, locate };
const started = new Set();

function route() {
  const current = Object.keys(views).find((name) => location.hash === `#${name}`) ?? "design";
  for (const name of Object.keys(views)) {
    byId(`${name}-view`).hidden = name !== current;
    document.querySelector(`nav a[href="#${name}"]`).ariaCurrent = name === current ? "page" : null;
  }
  if (!started.has(views[current])) views[current].start();
  started.add(views[current]);
}

byId("key").value = sessionStorage.getItem("key") ?? "";
byId("key").oninput = () => {
  sessionStorage.setItem("key", byId("key").value);
  for (const view of started) view.refresh();
};
byId("access").onsubmit = (event) => event.preventDefault();
window.onhashchange = route;
route();
