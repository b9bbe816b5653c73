// The one way to call the service. A call waits while the service is away, and while it lacks the right key.

import { byId, element } from "./dom.js";

// A request with no answer is sent again after so long, and then after twice as long. The first may still win.
const [PATIENCE_S, LONG_PATIENCE_S, MOST_PATIENCE_S] = [5, 12, 100];
const LONG = /^\/v1\/(optimize|calibration|console)/;
const [FIRST_PAUSE_S, LONGEST_PAUSE_S] = [0.5, 2];
const TO_REPEAT = [408, 429, 502, 503, 504];
// A service that refuses so large a body may close the connection before its answer is read.
const [LARGE_BYTES, MOST_DROPS] = [2 ** 20, 3];
const NEEDS_KEY = "Enter an API key that the service knows, at the top of the page.";

export class Problem extends Error {
  constructor(detail, field, status) {
    super(detail);
    Object.assign(this, { field: field ?? "", status });
  }
}

export const baseUrl = new URL(".", location.href).href.replace(/\/$/, "");

const apiKey = () => byId("key").value.trim();
export const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));
const next = (target, event, signal) => new Promise((resolve) => target?.addEventListener(event, resolve, { signal }));

// What each call that cannot go on is waiting for.
const waiting = new Map();
let wasRefused = false;

export const needsKey = () => wasRefused || Boolean(apiKey());

function showWaiting() {
  const text = [...waiting.values()].find((each) => each === NEEDS_KEY) ?? waiting.values().next().value ?? "";
  document.body.classList.toggle("waiting", Boolean(text));
  if (byId("service").textContent !== text) byId("service").replaceChildren(...(text ? [element("p", { class: "error" }, text)] : []));
}

/** Its status is 0 if the service's own answer did not come. */
async function attempt(path, request, signal) {
  const key = apiKey();
  if (/[^ -~]/.test(key)) return { status: 401, key };
  const headers = { ...request.headers, ...(key && { Authorization: `Bearer ${key}` }) };
  let response;
  try {
    response = await fetch(baseUrl + path, { ...request, headers, signal, cache: "no-store" });
    return { status: response.status, content: await response.json(), pauseS: Number(response.headers.get("Retry-After")), key };
  } catch {
    const isRefusal = response?.status >= 400 && response.status < 500 && response.status !== 404;
    return { status: isRefusal ? response.status : 0, key };
  }
}

/** GET, or POST where there is a body: a Blob, or else JSON. It throws a Problem only if asking again is of no use. */
export async function call(path, body, { signal, method, headers } = {}) {
  const isFile = body instanceof Blob;
  const request = {
    method: method ?? (body === undefined ? "GET" : "POST"),
    headers: { "Content-Type": isFile ? "application/octet-stream" : "application/json", ...headers },
    body: isFile ? body : JSON.stringify(body),
  };
  const over = new AbortController();
  const stopped = next(signal, "abort", over.signal);
  const open = new Map();
  const waitFor = async (text, event) => {
    waiting.set(over, text);
    showWaiting();
    await Promise.race([event, stopped]);
  };
  try {
    for (let patienceS = LONG.test(path) ? LONG_PATIENCE_S : PATIENCE_S, pauseS = FIRST_PAUSE_S, drops = 0; ; ) {
      signal?.throwIfAborted();
      const own = new AbortController();
      open.set(own, attempt(path, request, own.signal).then((outcome) => ({ ...outcome, own })));
      const outcome = await Promise.race([...open.values(), sleep(patienceS), stopped]);
      signal?.throwIfAborted();
      const ended = outcome?.own ?? (open.size > 1 ? open.keys().next().value : null);
      open.delete(ended);
      ended?.abort();
      if (outcome?.status >= 200 && outcome.status < 300) return outcome.content;
      if (!outcome) {
        patienceS = Math.min(2 * patienceS, MOST_PATIENCE_S);
        await waitFor("The service is away, or slow to answer. The page keeps asking.", Promise.race([sleep(LONGEST_PAUSE_S), ...open.values()]));
      } else if (outcome.status === 401) {
        wasRefused = true;
        if (outcome.key === apiKey()) await waitFor(NEEDS_KEY, next(byId("key"), "input", over.signal));
      } else if (outcome.status && !TO_REPEAT.includes(outcome.status)) {
        throw new Problem(outcome.content?.detail ?? `The request was refused, with the status ${outcome.status}.`, outcome.content?.field, outcome.status);
      } else {
        const mayBeTooLarge = !outcome.status && (request.body?.size ?? request.body?.length) > LARGE_BYTES;
        drops = mayBeTooLarge && (await attempt("/healthz", {}, over.signal)).status === 200 ? drops + 1 : 0;
        if (drops === MOST_DROPS) throw new Problem("The service closes the connection, so the request may be too large.");
        const cause = outcome.content?.detail ? `: ${outcome.content.detail}` : "";
        await waitFor(`The service is away${cause}. The page goes on when it is back.`, sleep(Math.min(outcome.pauseS || pauseS, 10)));
        pauseS = Math.min(2 * pauseS, LONGEST_PAUSE_S);
      }
    }
  } finally {
    for (const each of [over, ...open.keys()]) each.abort();
    if (waiting.delete(over)) showWaiting();
  }
}

/** The entries under `name` of a list's pages, up to `count`. */
export async function listAll(path, name, signal, count = Infinity) {
  const entries = [];
  for (let cursor = ""; cursor !== null && entries.length < count; ) {
    const page = await call(`${path}?limit=${Math.min(count - entries.length, 200)}${cursor && `&cursor=${cursor}`}`, undefined, { signal });
    entries.push(...page[name]);
    cursor = page.next_cursor;
  }
  return entries;
}
