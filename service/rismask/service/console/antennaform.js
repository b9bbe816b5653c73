// The boxes of a scene's antennas.

import { buttonsRow, headsRow, hint, numbersRow, smallButton, XYZ } from "./forms.js";

export const MOST_ANTENNAS = 12;

/** `recount` wraps a change in the number of antennas. Without it, none can come or go. */
export function antennaRows(scene, edited, recount) {
  const rows = (kind, title) => [
    ...scene[kind].slice(0, MOST_ANTENNAS).flatMap((at, i) =>
      numbersRow(`${title} ${i} (m)`, `scene.${kind}[${i}]`, XYZ, at, edited, {
        onRemove: scene[kind].length > 1 && recount?.(() => scene[kind].splice(i, 1)),
      }),
    ),
    ...(scene[kind].length > MOST_ANTENNAS ? [hint(`${scene[kind].length - MOST_ANTENNAS} more are not shown.`)] : []),
  ];
  const adder = (kind, title) => {
    const beside = () => scene[kind].at(-1).map((value, i) => (i === 1 ? Number((value - 0.7).toFixed(6)) : value));
    const button = smallButton(`Add ${title}`, `Add ${title}`, recount(() => scene[kind].push(beside())));
    button.disabled = scene[kind].length >= MOST_ANTENNAS;
    return button;
  };
  return [headsRow(), ...rows("tx", "Tx"), ...rows("rx", "Rx"), ...(recount ? [buttonsRow(adder("tx", "Tx"), adder("rx", "Rx"))] : [])];
}
