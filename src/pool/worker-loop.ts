import { Loop, type LoopOptions } from '../../loops/index.js';
import { report, STOPPING } from '../../loops/internal.js';
import type { WorkerProcess } from './worker-process.js';

/** What a place in a pool needs of that pool. */
export interface WorkerLoopOwner {
  spawn(): WorkerProcess;
  /** Whether the whole pool is stopping. */
  isStopping(): boolean;
  /** Whether the pool has served its queue and is closing its sessions. */
  isClosing(): boolean;
  /** A worker has come or gone. */
  onChange(): void;
}

/**
 * One place in a pool, and where a worker is replaced. A worker that the pool recycles or kills for its `runTimeout`
 * is followed by the next within one run of this loop. Any other loss fails the loop, which the pool then restarts
 * as a group does.
 */
export class WorkerLoop extends Loop {
  readonly #owner: WorkerLoopOwner;
  #successor: WorkerProcess | undefined;
  #hasReplaced = false;
  process: WorkerProcess | undefined;

  constructor(owner: WorkerLoopOwner, options: LoopOptions) {
    super(options);
    this.#owner = owner;
  }

  get pid(): number | undefined {
    return this.process?.link.pid;
  }

  /** Whether its worker is up, or is only being replaced on purpose. */
  get isServing(): boolean {
    const { process } = this;
    return process !== undefined && (process.isUp || process.replacement !== undefined || this.#hasReplaced);
  }

  /** Starts the loop with a worker that is already running. */
  startWith(successor: WorkerProcess): void {
    this.#successor = successor;
    if (!this.start()) successor.retire();
    this.#successor = undefined;
  }

  protected override async loop(): Promise<void> {
    const owner = this.#owner;
    /** The workers that have been replaced and have yet to exit. */
    const leaving = new Set<Promise<unknown>>();
    try {
      for (let worker = this.#successor ?? owner.spawn(); ; worker = owner.spawn()) {
        const isRetired = await this.#serve(worker);
        if (!worker.replacement && !isRetired && !owner.isClosing()) throw await worker.loss();
        const exit: Promise<unknown> = this.#seeOff(worker).then(() => leaving.delete(exit));
        leaving.add(exit);
        if (isRetired || owner.isClosing()) return;
        this.#hasReplaced = true;
      }
    } finally {
      this.process = undefined;
      this.#hasReplaced = false;
      owner.onChange();
      if (leaving.size > 0) await Promise.all(leaving);
    }
  }

  /** Resolves when the worker is finished, with whether this loop alone was told to stop. */
  async #serve(worker: WorkerProcess): Promise<boolean> {
    let isRetired = false;
    this.process = worker;
    this.#owner.onChange();
    const unsubscribe = this.cancellation.subscribe(() => {
      // When the whole pool stops, the workers go on until its queue is served, and then its peer drains them.
      if (this.#owner.isStopping()) return;
      isRetired = true;
      this[STOPPING]?.expired.subscribe(() => worker.session.abort());
      worker.retire();
    });
    await worker.finished;
    unsubscribe();
    return isRetired;
  }

  /** Waits for the exit of a worker that goes on purpose, and reports it if that was not in order. */
  async #seeOff(worker: WorkerProcess): Promise<void> {
    const { error } = await worker.session.closed;
    if (worker.replacement === 'killed') report(this, await worker.loss());
    else if (error) report(this, error, true);
  }
}
