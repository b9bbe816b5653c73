// The service's sentences, in the names and units of the boxes on show. `boxes` maps a field to its slot.

const CARRIER = "scene.frequency_hz";
// Radio waves, in GHz. A carrier beyond these is more likely mistyped than a spacing is.
const [LOWEST_GHZ, HIGHEST_GHZ] = [0.3, 300];
const NUMBER = /-?\d+(?:\.\d+)?(?:e[+-]?\d+)?/g;
// What the page calls the parts of an answer.
const SHOWN_AS = { std_m: "σ", power_db: "the power" };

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
function renamed(text, boxes) {
  return text.replace(/(?<!\w)'[^']*'|[a-z]\w*(?:\.[a-z]\w*|\[\d+\])*/g, (word) => {
    if (word.startsWith("'") || !/[_.[]/.test(word)) return word;
    const field = [...boxes.keys()].find((each) => each === word || each.endsWith(`.${word}`));
    return field ? `“${boxes.get(field).dataset.name}”` : (SHOWN_AS[word] ?? word);
  });
}

/** A warning's field and its sentence. */
export function wordedWarning(text, note, boxes) {
  const carrier = boxes.get(CARRIER)?.previousElementSibling.querySelector("input").valueAsNumber;
  if (carrier && Object.hasOwn(ADVICE, note?.code)) return ADVICE[note.code](carrier, note.facts);
  return [note?.field ?? "", renamed(text, boxes)];
}

/** The first sentence of an error, without the name of the field that it stands at. */
export function wordedError({ message, field }, slot, boxes) {
  const named = field && slot.dataset.field && message.startsWith(`${field}: `);
  let text = (named ? message.slice(field.length + 2) : message).replace(/\. [A-Z].*$/s, "");
  if (named && slot === boxes.get(CARRIER)) {
    text = text.replace(NUMBER, (hz) => `${short(hz / 1e9)} GHz`).replace(", or a list of them", "");
  }
  if (named) {
    text = text
      .replace(/^got None; .*/s, "enter a value")
      .replace(/^got (.*?); (?:expected|input should be) (.*)$/s, "expected $2, not $1")
      .replace(/^(?=(is|has|holds|lacks|makes|must|needs|lies|are) )/, "this ")
      .replace(/^./, (letter) => letter.toUpperCase());
  }
  // With no field of its own on show, the error is about a file, and names that file's fields.
  return (named ? renamed(text, boxes) : text).replace(/\.?$/, ".");
}
