/** Follows every request, and collects what must not happen. */
export class Ledger {
  faults = [];
  outcomes = new Map<string, number>();
  pending = 0;
  #ids = 0;
  /** A byte for each id: how often its handler ran, plus one if its caller was told that it did not. */
  #runs = new Uint8Array(2 ** 28);

  fault(text) {
    if (this.faults.push(text) <= 10) console.error(`FAULT ${text}`);
  }

  count(outcome) {
    this.outcomes.set(outcome, (this.outcomes.get(outcome) ?? 0) + 1);
  }

  /** For handlers in this process. */
  ran(id) {
    if (++this.#runs[id] > 1) this.fault(`call ${id} ran twice, or after it was reported as unprocessed`);
  }

  /** Sends one request. It must give its own id back, or fail with one of the `allowed` codes. */
  async track(kind, allowed, send) {
    const id = ++this.#ids;
    this.pending++;
    try {
      const answer = await send(id);
      if (answer !== id) this.fault(`${kind} ${id} got the answer ${answer}`);
      this.count(`${kind}: answered`);
    } catch (error) {
      if (!allowed.includes(error.code)) this.fault(`${kind} ${id} failed with ${error.stack}`);
      if (error.name === 'UnprocessedCallError' || error.name === 'RetriesCountExceededError') this.ran(id);
      this.count(`${kind}: ${error.name}`);
    }
    this.pending--;
  }
}
