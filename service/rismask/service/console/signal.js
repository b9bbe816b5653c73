// What counts as signal. Under the goal sinr, the unwanted links do not.

const isSinr = ({ goal }) => goal?.kind === "sinr";

const decibels = (power) => (power > 0 ? 10 * Math.log10(power) : null);

/** Add this to a request whose answer is for `signalOf`. */
export const withResponse = (request) => (isSinr(request) ? { response: true } : {});

/** The signal in all and at each receiver, and under sinr what each gets that is unwanted. */
export function signalOf(request, { power_db }, { response, receivers_db }) {
  if (!isSinr(request)) return { powerDb: power_db, receiversDb: receivers_db };
  const [wanted, unwanted] = [0, 1].map(() => response.re[0].map(() => 0));
  response.re.forEach((row, i) =>
    row.forEach((re, j) => {
      const column = i * row.length + j;
      const [im, weights] = [[response.im[i][j]].flat(), [request.weights?.[column] ?? 1].flat()];
      const power = [re].flat().reduce((sum, part, f) => sum + (weights[f] ?? weights[0]) * (part ** 2 + im[f] ** 2), 0);
      (request.goal.interference?.includes(column) ? unwanted : wanted)[j] += power;
    }),
  );
  return { powerDb: decibels(wanted.reduce((a, b) => a + b)), receiversDb: wanted.map(decibels), unwantedDb: unwanted.map(decibels) };
}

/** The scene with only the transmitters that some receiver wants to hear. */
export function withoutJammers(request) {
  const { scene, goal } = request;
  if (!isSinr(request) || !scene) return scene;
  return { ...scene, tx: scene.tx.filter((_, i) => scene.rx.some((_, j) => !goal.interference?.includes(i * scene.rx.length + j))) };
}
