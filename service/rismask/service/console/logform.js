// How a log is to be read. The boxes are the flags of risctl fit, and the service reads it with the same code.

import { call } from "./api.js";
import { element } from "./dom.js";
import { bytesOf, textOf } from "./files.js";
import { choiceRow, optionalRow, textRow } from "./forms.js";
import { numStates } from "./requestform.js";

const AS_FOUND = "as found";

/** A log is {name, base64, options, room}. Gives the fit's `request`, `read_as`, and `warnings`. */
export async function readLog({ name, base64, options, room }, signal) {
  const bytes = bytesOf(base64);
  const request = asRequest(textOf(bytes.subarray(0, 64)), bytes);
  if (request) return { request, read_as: `${name}: a JSON request with ${Object.keys(request).join(", ")}`, warnings: [] };
  const shape = room?.scene.ris?.shape;
  const stated = { name, num_states: numStates(room?.cells?.states), num_cells: Array.isArray(shape) ? shape[0] * shape[1] : undefined };
  const given = [...Object.entries(stated), ...Object.entries(options)].filter(([, value]) => value !== undefined && !Number.isNaN(value));
  return call(`/v1/console/log?${new URLSearchParams(Object.fromEntries(given))}`, new Blob([bytes]), { signal });
}

/** A file may be the body of a fit itself. */
function asRequest(start, bytes) {
  try {
    const content = start.trimStart().startsWith("{") && JSON.parse(textOf(bytes));
    return content?.masks?.[0]?.constructor === Object ? content : null;
  } catch {
    return null;
  }
}

export function logRows(options, edited) {
  const set = (name) => (value) => {
    options[name] = value === "" || value === AS_FOUND ? undefined : value;
    edited();
  };
  const choice = (title, name, values) => choiceRow(title, name, [AS_FOUND, ...values], options[name], set(name));
  const rare = [
    ...textRow("Only rows with", "where", options.where, "as azimuth=45", set("where")),
    ...textRow("Sheet", "sheet", options.sheet, AS_FOUND, set("sheet")),
    ...choice("Decimal mark", "decimal_mark", ["point", "comma"]),
    ...choice("Phase unit", "phase_unit", ["deg", "rad"]),
    ...choice("First row numbers the columns", "header", ["yes", "no"]),
  ];
  return [
    ...optionalRow("Cells", "num_cells", options.num_cells, "from the masks", set("num_cells")),
    ...optionalRow("Users", "num_users", options.num_users, "one", set("num_users")),
    ...textRow("Columns", "columns", options.columns, "as -,mask,dbm", set("columns")),
    element("details", {}, element("summary", {}, "More about the file"), ...rare),
  ];
}
