// Copying, with a way out where the browser refuses.

/** `panel` holds a status line and a hidden text box. */
export async function copy(panel, what, text) {
  const [status, fallback] = [panel.querySelector("[role=status].hint"), panel.querySelector("textarea")];
  try {
    await navigator.clipboard.writeText(text);
    fallback.hidden = true;
    status.textContent = `Copied ${what}.`;
  } catch {
    // Browsers give the clipboard only to HTTPS and to localhost.
    Object.assign(fallback, { hidden: false, value: text }).select();
    status.textContent = "Press Ctrl+C to copy.";
  }
}
