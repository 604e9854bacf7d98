import type { WorkerProcess } from './worker-process.js';

/** A worker that may be blocked on a call that timed out comes after every other. */
const SILENT_LOAD = 2 ** 20;

/** A place in a pool, as the balancer sees it. */
export interface Place {
  readonly process: WorkerProcess | undefined;
  readonly isServing: boolean;
  readonly isAwaitingParent: boolean;
}

/** Chooses the worker for a call: the least busy of those that have room. */
export class Balancer {
  readonly #places: readonly Place[];
  /** Every worker that has not exited, also those that have left their places and still have calls. */
  workers: readonly WorkerProcess[] = [];
  /** Where the search begins, so that workers with equal loads take turns. */
  #turn = 0;
  /** Calls came while no worker was up. The first worker must not take them all while others are on their way. */
  isSharing = false;

  constructor(places: readonly Place[]) {
    this.#places = places;
  }

  add(worker: WorkerProcess): WorkerProcess {
    this.workers = [...this.workers, worker];
    void worker.session.closed.then(() => (this.workers = this.workers.filter((other) => other !== worker)));
    return worker;
  }

  /** Whether a worker is up, or is being replaced without a failure. */
  get isServing(): boolean {
    return this.#places.some((place) => place.isServing);
  }

  /** Whether no call can end before a handler in this process does, since every one that a worker has awaits one. */
  get isAwaitingParent(): boolean {
    return this.#places.every((place) => place.isAwaitingParent);
  }

  /** How many more calls the workers may have at a time. One that is still starting will take its share. */
  get freePlaces(): number {
    const isStaying = (worker: WorkerProcess | undefined): worker is WorkerProcess =>
      worker !== undefined && worker.phase !== 'leaving';
    const workers = this.#places.map(({ process }) => process).filter(isStaying);
    return workers.reduce((sum, { calls }) => sum + calls.freePlaces, 0);
  }

  choose(): WorkerProcess | undefined {
    const places = this.#places;
    this.isSharing &&= places.some(({ process }) => process?.isExpected);
    let below = this.isSharing ? 1 : Infinity;
    let best: WorkerProcess | undefined;
    let hasBusyOnes = false;
    for (let step = 0; step < places.length; step++) {
      const worker = places[(this.#turn + step) % places.length]!.process;
      if (!worker?.isUp) continue;
      const isSilent = worker.session.silence.check();
      hasBusyOnes ||= !isSilent;
      // One that reports will say when it is free again.
      if ((isSilent && worker.calls.reports) || !worker.checkRoom()) continue;
      const load = worker.calls.count + (isSilent ? SILENT_LOAD : 0);
      if (load >= below) continue;
      best = worker;
      below = load;
    }
    const isWorthWaiting = below >= SILENT_LOAD && hasBusyOnes;
    if (!best || isWorthWaiting) return undefined;
    this.#turn = (this.#turn + 1) % places.length;
    return best;
  }
}
