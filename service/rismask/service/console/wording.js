// The service's sentences, in the names and units of the boxes on show. `boxes` maps a field to its slot.

const CARRIER = "scene.frequency_hz";
// Radio waves, in GHz. A carrier beyond these is more likely mistyped than a spacing is.
const [LOWEST_GHZ, HIGHEST_GHZ] = [0.3, 300];
const NUMBER = /-?\d+(?:\.\d+)?(?:e[+-]?\d+)?/g;
// What the page calls the fields that have no box on show, by their last parts.
const SHOWN_AS = {
  std_m: "σ",
  power_db: "the power",
  csi: "the readings",
  candidates: "the table",
  "simulation.target": "a target",
  "tx_antenna.aim": "the Tx horn's aim",
  "rx_antenna.aim": "the Rx horn's aim",
  "meter.smoothing": "a JSON request",
  communication_cells: "the cells that communicate",
  continuous_db: "the power with ideal phases",
  interference: "the unwanted links",
  fixed: "the stuck cells",
  groups: "the shared lines",
  time_limit_ms: "the time limit",
  frequency_hz: "the carrier",
  max_min: "max_min",
  sum_rate: "sum_rate",
};
const OF_A_LOG = /^(masks|power_db|csi)\b/;
// The reader of logs names the flags of risctl. Those with no box stay as they are.
const FLAG = /--(?:no-)?([a-z]+(?:-[a-z]+)*)/g;

const capitalised = (text) => text.replace(/^[a-z]/, (letter) => letter.toUpperCase());
const short = (value) => String(Number(value.toPrecision(6)));

// By the code of a note whose advice is in other units than the boxes: the field to blame, and the sentence.
const ADVICE = {
  odd_frequency: (ghz) => [CARRIER, `${ghz} GHz is no radio frequency. Check that “Carrier” is in GHz, not MHz or Hz.`],
  odd_spacing: (ghz, { wavelengths }) => {
    const apart = `At ${ghz} GHz the cells are ${short(Number(wavelengths.toPrecision(3)))} wavelengths apart.`;
    if (ghz < LOWEST_GHZ || ghz > HIGHEST_GHZ) return [CARRIER, `${apart} Check that “Carrier” is in GHz, not MHz or Hz.`];
    return ["scene.ris.spacing_m", `${apart} Check that “Spacing” is in metres, and “Carrier” in GHz.`];
  },
};

/** A field may be named by its last parts alone. Quotations are the user's own text, and stay. */
function renamed(text, boxes, isOfAFile = false) {
  return text.replaceAll("`", "").replace(/(?<!\w)'[^']*'|[a-z]\w*(?:\.[a-z]\w*|\[\d+\])*/g, (word) => {
    if (word.startsWith("'") || !/[_.[]/.test(word)) return word;
    const field = [...boxes.keys()].find((each) => each === word || each.endsWith(`.${word}`));
    if (field) return `“${boxes.get(field).dataset.name}”`;
    if (isOfAFile) return word;
    const known = Object.keys(SHOWN_AS).find((each) => `.${word}`.endsWith(`.${each}`));
    return known ? SHOWN_AS[known] : inWords(word);
  });
}

/** scene.ris.spacing_m is the spacing, and masks[3] is mask 3. */
function inWords(field) {
  const [, name, index] = field.split(".").at(-1).match(/^(\w*)(?:\[(\d+)\])?/);
  const words = name.replace(/_(m|s|ms|db|dbi|hz|deg)$/, "").replace(/^num_/, "number of ").replaceAll("_", " ").replace(/\b[tr]x\b/, (end) => `${end[0].toUpperCase()}x`);
  return index === undefined ? `the ${words}` : `${words.replace(/s$/, "")} ${index}`;
}

const boxOfFlag = (boxes) => (flag, name) => {
  const box = boxes.get(name.replaceAll("-", "_"));
  return box ? `“${box.dataset.name}”` : `${flag} of risctl fit`;
};

/** A warning's field and its sentence. */
export function wordedWarning(text, note, boxes) {
  const carrier = boxes.get(CARRIER)?.previousElementSibling.querySelector("input").valueAsNumber;
  if (carrier && Object.hasOwn(ADVICE, note?.code)) return ADVICE[note.code](carrier, note.facts);
  return [note?.field ?? "", capitalised(renamed(text, boxes))];
}

/** The first sentence of an error, without the name of the field that it stands at. */
export function wordedError({ message, field }, slot, boxes) {
  const isNamed = field && message.startsWith(`${field}: `);
  let text = isNamed ? message.slice(field.length + 2) : message;
  if (field === "file") return `This file cannot be read: ${text.replace(FLAG, boxOfFlag(boxes))}`.replace(/\.?$/, ".");
  if (!isNamed) return renamed(text, boxes).replace(/\.?$/, ".");
  text = text.replace(/\. [A-Z].*$/s, "");
  // With no box on show, a field that the page does not know comes from a loaded file, and keeps its name.
  const isOfALog = !slot.dataset.field && OF_A_LOG.test(field);
  if (!slot.dataset.field && !isOfALog) return `${field}: ${renamed(text, boxes, true)}`.replace(/\.?$/, ".");
  if (slot === boxes.get(CARRIER)) {
    text = text.replace(NUMBER, (hz) => `${short(hz / 1e9)} GHz`).replace(", or a list of them", "");
  }
  text = text
    .replace(/^got None; .*/s, "enter a value")
    .replace(/^got (.*?); (?:expected|input should be) (.*)$/s, "expected $2, not $1")
    .replace(/^(?=(is|has|holds|lacks|makes|must|needs|lies|are|contradicts|leaves|sets) )/, isOfALog ? `${field.includes("[") ? inWords(field) : "the log"} ` : "this ");
  return capitalised(renamed(text, boxes)).replace(/\.?$/, ".");
}
