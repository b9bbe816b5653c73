// A scene as seen on a plane. `axes` are the indices of the plane's two coordinates.

export const isPoint = (value) => Array.isArray(value) && value.length === 3 && value.every(Number.isFinite);

/** Whether a loaded scene has the parts that are drawn and edited. If not, the service says what is wrong. */
export const isEditable = (scene) =>
  [scene?.tx, scene?.rx].every((antennas) => Array.isArray(antennas) && antennas.length && antennas.every(Array.isArray)) &&
  ["shape", "center", "normal", "tangent"].every((name) => Array.isArray(scene.ris?.[name]));

export const surfacesOf = (scene) => [scene.ris].flat();

export const axesAcross = (axis) => [0, 1, 2].filter((index) => "xyz"[index] !== axis);

export const project = (point, axes) => axes.map((index) => point[index]);

export const axisLabels = (axes, unit = "m") => axes.map((index) => `${"xyz"[index]} (${unit})`);

const unit = (vector) => vector.map((value) => value / Math.hypot(...vector));

/** Out of the surface, then to the right and up for someone who faces it. */
export function frameOf({ normal, tangent }) {
  const [n, t] = [unit(normal), unit(tangent)];
  return [n, [0, 1, 2].map((i) => t[(i + 1) % 3] * n[(i + 2) % 3] - t[(i + 2) % 3] * n[(i + 1) % 3]), t];
}

/** The closed outline of a surface that the service has accepted. */
export function outline({ shape, spacing_m, center, normal, tangent }) {
  const [, across, t] = frameOf({ normal, tangent });
  const half = shape.map((count, i) => (count * (spacing_m[i] ?? spacing_m)) / 2);
  const corners = [[1, 1], [1, -1], [-1, -1], [-1, 1], [1, 1]];
  return corners.map(([a, b]) => center.map((value, i) => value + a * half[0] * t[i] + b * half[1] * across[i]));
}

/** From the surface's centre, along the axes of `frameOf`. */
export const offsetsOf = (ris, point) => frameOf(ris).map((axis) => axis.reduce((sum, part, i) => sum + part * (point[i] - ris.center[i]), 0));

/** Within its outline, and a tenth of a cell from its plane. */
export function liesOn(ris, point) {
  const [out, across, up] = offsetsOf(ris, point).map(Math.abs);
  const steps = [0, 1].map((i) => ris.spacing_m?.[i] ?? ris.spacing_m);
  return out < Math.min(...steps, 0.1) / 10 && up <= (ris.shape[0] * steps[0]) / 2 && across <= (ris.shape[1] * steps[1]) / 2;
}

export const holds = ({ min, max }, point) => point.every((value, i) => value >= min[i] && value <= max[i]);

/** A square around the points, with room to move them. `size` is its side over their extent. */
export function frameAround(points, size = 1.36) {
  const low = [0, 1].map((i) => Math.min(...points.map((point) => point[i])));
  const high = [0, 1].map((i) => Math.max(...points.map((point) => point[i])));
  const half = (size / 2) * Math.max(high[0] - low[0], high[1] - low[1], 0.1);
  const middle = low.map((value, i) => (value + high[i]) / 2);
  return { min: middle.map((value) => value - half), max: middle.map((value) => value + half) };
}

/** The outlines to draw. A surface with a value that is missing has none. */
export const surfaceLines = (scene, axes) =>
  surfacesOf(scene)
    .map((ris) => (ris.spacing_m == null ? [] : outline(ris)))
    .filter((corners) => corners.length && corners.every(isPoint))
    .map((corners) => ({ kind: "surface", points: corners.map((point) => project(point, axes)) }));

export const rectangle = ({ min, max }) => [min, [max[0], min[1]], max, [min[0], max[1]]];

/**
 * The part of a plane that is behind every surface, if all are apertures: its `corners`, and whether it `has` a point.
 * The model lets the direct path pass through a panel, so its numbers there describe no real room.
 */
export function behindSurfaces(scene, plane) {
  const across = "xyz".indexOf(plane.axis);
  const heights = surfacesOf(scene).map(({ pattern, normal, center }) => {
    if (pattern !== "aperture") return () => 1;
    const [a, b] = project(normal, axesAcross(plane.axis));
    const offset = normal[across] * plane.at_m - normal.reduce((sum, part, i) => sum + part * center[i], 0);
    return (u, v) => a * u + b * v + offset;
  });
  const cut = (corners, height) =>
    corners.flatMap((point, i) => {
      const next = corners[(i + 1) % corners.length];
      const [here, there] = [height(...point), height(...next)];
      const crossing = point.map((value, k) => value + ((next[k] - value) * here) / (here - there));
      return [...(here < 0 ? [point] : []), ...(here < 0 !== there < 0 ? [crossing] : [])];
    });
  return { corners: heights.reduce(cut, rectangle(plane)), has: (u, v) => heights.every((height) => height(u, v) < 0) };
}

/** A marker for each antenna. Of those that overlap, only the first has a caption. */
export function antennaMarkers(scene, axes, move) {
  const captioned = [];
  const reach = 0.1 * Math.hypot(...scene.rx[0].map((value, i) => value - surfacesOf(scene)[0].center[i]));
  return ["tx", "rx"].flatMap((kind) =>
    scene[kind].flatMap((position, index) => {
      if (!isPoint(position)) return [];
      const at = project(position, axes);
      const name = `${kind === "tx" ? "Tx" : "Rx"} ${index}`;
      const crowded = captioned.some((other) => Math.hypot(at[0] - other[0], at[1] - other[1]) < reach);
      if (!crowded) captioned.push(at);
      return { id: `${kind}${index}`, kind, at, name, caption: crowded ? "" : name, move: move && ((to) => move(position, to)) };
    }),
  );
}
