// Calls to the public API.

import { byId } from "./dom.js";

export class Problem extends Error {
  constructor(detail, field) {
    super(detail);
    this.field = field ?? "";
  }
}

export const baseUrl = new URL(".", location.href).href.replace(/\/$/, "");

export const apiKey = () => byId("key").value.trim();

/** GET, or POST where there is a body. Every failure is a Problem. */
export async function call(path, body, signal) {
  const headers = { "Content-Type": "application/json" };
  if (apiKey()) headers.Authorization = `Bearer ${apiKey()}`;
  let response, content;
  try {
    const method = body === undefined ? "GET" : "POST";
    response = await fetch(baseUrl + path, { method, headers, signal, body: JSON.stringify(body) });
    content = await response.json();
  } catch (error) {
    throw new Problem(`The service did not answer (${response?.status ?? error.message}).`);
  }
  if (response.status === 401) throw new Problem("Enter an API key that the service knows, at the top of the page.");
  if (!response.ok) throw new Problem(content.detail, content.field);
  return content;
}

/**
 * A function that runs `fetchAll` and hands its outcome to `show`, unless a later outcome has been shown.
 * While two runs are under way, further calls fold into one that starts as soon as either ends.
 */
export function latestOnly(fetchAll, show) {
  let started = 0;
  let shown = 0;
  let underWay = 0;
  let wanted = false;
  return async function refresh() {
    wanted = underWay === 2;
    if (wanted) return;
    const number = ++started;
    underWay++;
    const outcome = await fetchAll().catch((error) => ({ error }));
    underWay--;
    if (wanted) refresh();
    if (number < shown) return;
    shown = number;
    show(outcome);
  };
}
