import type { Connection } from '../session/connection.js';
import type { Route } from '../session/route.js';
import type { Waiter, WaitingRoom } from '../session/waiting-room.js';
import type { Worker } from './worker-loop.js';

/** Gives each call to the least busy worker that is up. */
export class PoolRoute implements Route {
  readonly #workers: readonly Worker[];
  readonly #room: WaitingRoom;
  readonly #open: () => Error | undefined;
  /** Where the search begins, so that workers with equal loads take turns. */
  #turn = 0;
  #isWatching = false;

  /** `open` starts the pool if it has never run, and gives the reason if it takes no calls. */
  constructor(workers: readonly Worker[], room: WaitingRoom, open: () => Error | undefined) {
    this.#workers = workers;
    this.#room = room;
    this.#open = open;
  }

  pick(): Connection | undefined {
    return this.#room.size > 0 ? undefined : this.#leastBusy(Infinity);
  }

  wait(waiter: Waiter): void {
    const refusal = this.#open();
    if (refusal) return waiter.onFail(refusal);
    this.#room.add(waiter);
    this.serve();
  }

  avoid(connection: Connection): boolean {
    if (connection.host.pump.isDraining) return false;
    const worker = this.#workers.find((worker) => worker.connection === connection);
    if (worker) worker.phase = 'down';
    return true;
  }

  /** Hands out waiting calls. While more workers are coming up, the first ones take one call at a time. */
  serve(): void {
    if (this.#room.size === 0) return;
    const areMoreComing = this.#workers.some(({ phase }) => phase === 'starting');
    this.#room.serve(() => this.#leastBusy(areMoreComing ? 1 : Infinity));
    const pump = this.#workers.find(({ connection }) => connection)?.connection?.host.pump;
    if (this.#isWatching || !pump || this.#room.size === 0) return;
    this.#isWatching = true;
    void pump.until(() => {
      this.serve();
      this.#isWatching = this.#room.size > 0;
      return !this.#isWatching;
    });
  }

  #leastBusy(below: number): Connection | undefined {
    const workers = this.#workers;
    let best: Worker | undefined;
    for (let step = 0; step < workers.length; step++) {
      const worker = workers[(this.#turn + step) % workers.length]!;
      const { load } = worker;
      if (load >= below) continue;
      best = worker;
      below = load;
    }
    if (best) this.#turn = (this.#turn + 1) % workers.length;
    return best?.connection;
  }
}
