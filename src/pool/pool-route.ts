import type { Pump } from '../peer/pump.js';
import type { Callee } from '../session/callee.js';
import type { Route, Waiter } from '../session/route.js';
import type { WaitingCalls } from '../session/waiting-calls.js';
import type { WorkerLoop } from './worker-loop.js';

/** Gives each call to the least busy worker that is up. */
export class PoolRoute implements Route {
  readonly #workers: readonly WorkerLoop[];
  readonly #waiting: WaitingCalls;
  readonly #open: () => Error | undefined;
  readonly #pump: Pick<Pump, 'isDraining' | 'until'>;
  /** Where the search begins, so that workers with equal loads take turns. */
  #turn = 0;
  #isWatching = false;

  /** `open` starts the pool if it has never run, and gives the reason if it takes no calls. */
  constructor(
    workers: readonly WorkerLoop[],
    waiting: WaitingCalls,
    pump: Pick<Pump, 'isDraining' | 'until'>,
    open: () => Error | undefined,
  ) {
    this.#pump = pump;
    this.#workers = workers;
    this.#waiting = waiting;
    this.#open = open;
  }

  pick(): Callee | undefined {
    return this.#waiting.size > 0 ? undefined : this.#leastBusy(Infinity);
  }

  wait(waiter: Waiter): void {
    const refusal = this.#open();
    if (refusal) return waiter.onUnreachable(refusal);
    this.#waiting.add(waiter);
    this.serve();
  }

  avoid(connection: Callee): boolean {
    if (this.#pump.isDraining) return false;
    const worker = this.#workers.find((worker) => worker.connection === connection);
    if (worker) worker.phase = 'down';
    return true;
  }

  /** Hands out waiting calls. While more workers are coming up, the first ones take one call at a time. */
  serve(): void {
    if (this.#waiting.size === 0) return;
    const areMoreComing = this.#workers.some(({ phase }) => phase === 'starting');
    this.#waiting.serve(() => this.#leastBusy(areMoreComing ? 1 : Infinity));
    if (this.#isWatching || this.#waiting.size === 0) return;
    this.#isWatching = true;
    void this.#pump.until(() => {
      this.serve();
      this.#isWatching = this.#waiting.size > 0;
      return !this.#isWatching;
    });
  }

  #leastBusy(below: number): Callee | undefined {
    const workers = this.#workers;
    let best: WorkerLoop | undefined;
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
