// The one way to show that a result is out of date, and to keep a late answer from replacing a newer one.

/** Stale parts are dimmed, and their buttons that hand out or act on a result are off. */
function markStale(parts, isStale) {
  for (const part of parts) {
    part.classList.toggle("stale", isStale);
    for (const button of part.querySelectorAll("button.of-result")) button.disabled = isStale;
  }
}

/**
 * Keeps `parts` up to date. `fetchAll` takes a signal, and `show` its outcome or {error}, and whether that is stale.
 * The parts are stale from a change until the answer to the last change is on show, and after an error.
 */
export class Latest {
  #started = 0;
  #shown = 0;
  #changed = 0;
  #underWay = 0;
  #isWanted = false;
  #runs = new AbortController();

  constructor(parts, fetchAll, show) {
    Object.assign(this, { parts, fetchAll, show });
  }

  /** After a change of the input. While two runs are under way, further ones fold into one that follows. */
  refresh = () => {
    this.#changed = this.#started + 1;
    markStale(this.parts, true);
    this.#isWanted = this.#underWay >= 2;
    if (!this.#isWanted) this.#run();
  };

  /** For the same input, whose answer may have changed. */
  poll = () => this.#underWay || this.#run();

  /** The answers that are under way are of no use. */
  cancel() {
    this.#runs.abort();
    this.#runs = new AbortController();
    this.#underWay = 0;
    this.#isWanted = false;
    markStale(this.parts, true);
  }

  restart = () => {
    this.cancel();
    this.refresh();
  };

  async #run() {
    const [number, { signal }] = [++this.#started, this.#runs];
    this.#underWay++;
    const outcome = await this.fetchAll(signal).catch((error) => ({ error }));
    if (signal.aborted) return;
    this.#underWay--;
    if (this.#isWanted) this.refresh();
    if (number < this.#shown) return;
    this.#shown = number;
    const isStale = Boolean(outcome.error) || number < this.#changed;
    markStale(this.parts, isStale);
    this.show(outcome, isStale);
  }
}

/** Polls while the view is on show. */
export const pollWhileShown = (view, latest, everyS) => setInterval(() => view.hidden || document.hidden || latest.poll(), 1000 * everyS);
