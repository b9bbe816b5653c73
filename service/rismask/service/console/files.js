// Files that the user picks.

import { Problem } from "./api.js";
import { element } from "./dom.js";
import { showErrorIn } from "./messages.js";

const MAX_FILE_BYTES = 64 * 2 ** 20;

/**
 * Calls `use` with the text and name of each file picked.
 * What is wrong with a file stays on show until the user goes on, whatever answers arrive meanwhile.
 */
export function onFile(input, use) {
  const view = input.closest("main");
  const slot = view.querySelector('[data-field="file"]');
  view.addEventListener("input", () => showErrorIn(slot));
  view.addEventListener("click", ({ target }) => target.closest("button") && showErrorIn(slot));
  input.onchange = async () => {
    const [file] = input.files;
    if (!file) return;
    try {
      if (file.size > MAX_FILE_BYTES) throw new Error("it is larger than 64 MiB");
      const bytes = new Uint8Array(await file.arrayBuffer());
      const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
      use(new TextDecoder(encoding).decode(bytes), file.name);
    } catch (error) {
      showErrorIn(slot, new Problem(`This file cannot be read: ${error.message}`, "file"));
    }
    // Or picking the same file again, once it is mended, would do nothing.
    input.value = "";
  };
}

export function parseRequest(text) {
  const content = JSON.parse(text);
  if (content?.constructor !== Object) throw new Error("expected a JSON object");
  return "frequency_hz" in content ? { scene: content } : content;
}

/** Hand text to the user as a file. */
export function save(name, text) {
  const href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
