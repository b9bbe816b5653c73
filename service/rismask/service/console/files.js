// Files that the user picks.

import { Problem } from "./api.js";
import { element } from "./dom.js";
import { showErrorIn } from "./messages.js";

const MAX_FILE_BYTES = 64 * 2 ** 20;

/**
 * Calls `use` with the bytes and name of each file picked.
 * What is wrong with a file stays on show until the user goes on, whatever answers arrive meanwhile.
 */
export function onFile(input, use) {
  const view = input.closest("main");
  const slot = view.querySelector('[data-field="file"]');
  view.addEventListener("input", () => showErrorIn(slot));
  view.addEventListener("click", ({ target }) => target.closest("button:not(.tray *)") && showErrorIn(slot));
  input.onchange = async () => {
    const [file] = input.files;
    if (!file) return;
    try {
      if (file.size > MAX_FILE_BYTES) throw new Error("it is larger than 64 MiB");
      use(new Uint8Array(await file.arrayBuffer()), file.name);
    } catch (error) {
      showErrorIn(slot, new Problem(`file: ${error.message}`, "file"));
    }
    // Or picking the same file again, once it is mended, would do nothing.
    input.value = "";
  };
}

export const textOf = (bytes) => new TextDecoder({ 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8").decode(bytes);

export function base64Of(bytes) {
  const pieces = [];
  for (let start = 0; start < bytes.length; start += 2 ** 14) pieces.push(String.fromCharCode(...bytes.subarray(start, start + 2 ** 14)));
  return btoa(pieces.join(""));
}

export function bytesOf(base64) {
  const text = atob(base64);
  return new Uint8Array(text.length).map((_, i) => text.charCodeAt(i));
}

export function parseRequest(bytes) {
  const content = JSON.parse(textOf(bytes));
  if (content?.constructor !== Object) throw new Error("expected a JSON object");
  return "frequency_hz" in content ? { scene: content } : content;
}

/** Hand text to the user as a file. */
export function save(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
