// The work of this tab, kept through a reload.

/** False if the browser has no room for it. An older value must not come back in its place. */
export function keep(name, value) {
  try {
    sessionStorage.setItem(name, JSON.stringify(value));
    return true;
  } catch {
    sessionStorage.removeItem(name);
    return false;
  }
}

export const kept = (name) => JSON.parse(sessionStorage.getItem(name));

export const NOT_KEPT = "This is too large for the browser to keep through a reload.";
