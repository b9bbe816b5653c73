// Viridis (van der Walt and Smith, CC0) through nine of its colours. Its lightness rises steadily, so it
// reads the same with any colour vision.

export const STOPS = [
  [68, 1, 84],
  [71, 45, 123],
  [59, 82, 139],
  [44, 114, 142],
  [33, 145, 140],
  [40, 174, 128],
  [94, 201, 98],
  [173, 220, 48],
  [253, 231, 37],
];

const PALETTE = Array.from({ length: 256 }, (_, level) => {
  const place = (level / 256) * (STOPS.length - 1);
  const below = Math.floor(place);
  return [...STOPS[below].map((value, i) => value + (place - below) * (STOPS[below + 1][i] - value)), 255];
});

export const colourAt = (share) => PALETTE[Math.round(255 * share)].slice(0, 3);

/** Paint levels [v][u], with v upwards. Null is painted as the lowest level. */
export function paint(canvas, levels, [low, high]) {
  canvas.width = levels[0].length;
  canvas.height = levels.length;
  const image = new ImageData(canvas.width, canvas.height);
  levels.forEach((row, v) => {
    row.forEach((level, u) => {
      const share = Math.min(1, Math.max(0, ((level ?? low) - low) / (high - low)));
      image.data.set(PALETTE[Math.round(255 * share)], 4 * ((canvas.height - 1 - v) * canvas.width + u));
    });
  });
  canvas.getContext("2d").putImageData(image, 0, 0);
}
