// A log of masks and readings as the body of a fit. What could be read in two ways is left to `risctl fit`.

const ELSEWHERE = "risctl fit reads more kinds of log";
const NUMBER = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i;
const LOST = /^(|nan|n\/a|#n\/a|na|null|none)$/i;
const MASK = /^(0x)?[0-9a-f]+$/i;
const MASK_NAME = /mask|hex|bits|pattern/;
const POWER_NAME = /power|rssi|rsrp|s21|level|(^|[^a-z])(dbm?|m?w)([^a-z]|$)/;
const PHASE_NAME = /phase|(^|[^a-z])(arg|ang)([^a-z]|$)|s21.*(deg|rad|angle)/;

const word = (names) => new RegExp(`(^|[^a-z])(${names})([^a-z]|$)`);
const where = (names, pattern) => names.flatMap((name, i) => (pattern.test(name) ? [i] : []));

export function parseLog(text) {
  const lines = text.normalize("NFKC").split(/\r\n?|\n/).map((line, i) => ({ line, number: i + 1 }));
  const used = lines.filter(({ line }) => /[^\s,;]/.test(line) && !/^\s*([#%!]|\/\/)/.test(line));
  if (!used.length) throw new Error("it has no rows");
  const last = used.at(-1).line;
  const delimiter = ["\t", ";", "|", ","].find((mark) => last.includes(mark)) ?? /\s+/;
  const split = (line) => line.trim().match(new RegExp(`"[^"]*"|[^"]+`, "g"))
    .map((part) => (part.startsWith('"') ? part.slice(1, -1) : part.split(delimiter).join("\0")))
    .join("").split("\0").map((cell) => cell.trim().replace(/^'/, "").replace("−", "-"));
  const table = used.map(({ line, number }) => Object.assign(split(line), { number }));
  let first = table.findIndex((row) => row.length > 1 && row.some((cell) => NUMBER.test(cell)) && row.some((cell) => MASK.test(cell)));
  if (first < 0) throw new Error(`it has no row with a mask and a reading; ${ELSEWHERE}`);
  // A row whose reading is lost or unreadable is no header. The digit tells a mask from a name such as "dB".
  const isMaskLike = (cell, i) => MASK.test(cell) && /\d/.test(cell) && cell.length === table[first][i]?.length;
  while (table[first - 1]?.some(isMaskLike)) first--;
  const rows = table.slice(first);
  const odd = rows.find((row) => row.length !== rows[0].length);
  if (odd) throw new Error(`line ${odd.number} has ${odd.length} columns, and line ${rows[0].number} has ${rows[0].length}`);
  const head = table[first - 1];
  if (head?.length > 1 && head.length !== rows[0].length) throw new Error("its header and its rows have different numbers of columns");
  const names = rows[0].map((_, i) => (head?.length > 1 ? head[i].toLowerCase() : ""));
  const masks = maskColumn(rows, names);
  return { masks: masksIn(rows, masks, names[masks]), ...readingsIn(rows, names, masks) };
}

function maskColumn(rows, names) {
  const fitting = names.flatMap((_, i) => (MASK.test(rows[0][i]) ? [i] : []));
  const named = fitting.filter((i) => MASK_NAME.test(names[i]));
  const plain = fitting.filter((i) => rows.some((row) => /[a-fx]|^[01]{4,}$/i.test(row[i]) && MASK.test(row[i]) && row[i].length === rows[0][i].length));
  const [only, other] = named.length === 1 ? named : plain;
  if (only === undefined || other !== undefined) throw new Error("name the column of masks hex or bits");
  return only;
}

function masksIn(rows, column, name) {
  const bad = rows.find((row) => !MASK.test(row[column]) || row[column].length !== rows[0][column].length);
  if (bad) throw new Error(`the mask in line ${bad.number} is not like the first`);
  const inBits = !name.includes("hex") && rows.every((row) => /^[01]+$/.test(row[column]));
  return rows.map((row) => ({ [inBits ? "bits" : "hex"]: row[column] }));
}

function readingsIn(rows, names, masks) {
  const value = (row, i) => {
    if (LOST.test(row[i])) return NaN;
    if (!NUMBER.test(row[i])) throw new Error(`line ${row.number} has no number in column ${i + 1}`);
    return Number(row[i].replace(",", "."));
  };
  const [re, im] = [where(names, word("re|real|i")), where(names, word("im|imag|imaginary|q"))];
  if (re.length && re.length === im.length) {
    const part = (columns) => rows.map((row) => columns.map((i) => value(row, i)));
    return { csi: { re: part(re), im: part(im) } };
  }
  if (where(names, word("re|real|im|imag|imaginary")).length && !where(names, POWER_NAME).length) {
    throw new Error("it needs as many columns re as im");
  }
  if (where(names, PHASE_NAME).length) throw new Error(`it has phases, where this page needs re and im; ${ELSEWHERE}`);
  const counts = (i) => rows.every((row, n) => Number(row[i]) === Number(rows[0][i]) + n);
  const others = names.flatMap((_, i) => (i === masks || !rows.some((row) => NUMBER.test(row[i])) || counts(i) ? [] : [i]));
  const named = others.filter((i) => POWER_NAME.test(names[i]));
  const [column, rival] = named.length ? named : others;
  if (column === undefined || rival !== undefined) throw new Error("name one column power_db, or two re and im");
  const levels = rows.map((row) => value(row, column));
  if (word("[mun]?w").test(names[column])) return { power_db: levels.map((watts) => 10 * Math.log10(watts)) };
  if (!names[column].includes("db") && !levels.some((level) => level < 0)) {
    throw new Error("its powers have no unit; name their column power_db or power_mw");
  }
  return { power_db: levels };
}
