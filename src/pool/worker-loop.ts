import { Loop, type LoopOptions } from '../../loops/index.js';
import { emit, HALT, noop, report, STOPPING } from '../../loops/internal.js';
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
 * is followed by the next within one run of this loop, and by default so is one that dies with a call. Any other
 * loss fails the loop, which the pool then restarts as a group does.
 */
export class WorkerLoop extends Loop {
  readonly #owner: WorkerLoopOwner;
  #current: WorkerProcess | undefined;
  /** The worker that came before the current one. It may still have calls that await something. */
  #predecessor: WorkerProcess | undefined;
  /** The worker that `replaceWith` has brought, until the loop takes it over. */
  #successor: WorkerProcess | undefined;
  #hasReplaced = false;

  constructor(owner: WorkerLoopOwner, options: LoopOptions) {
    super(options);
    this.#owner = owner;
  }

  /** The worker that gets this place's calls. */
  get process(): WorkerProcess | undefined {
    return this.#successor ?? this.#current;
  }

  get pid(): number | undefined {
    return this.#current?.link.pid;
  }

  /** Whether its worker is up, or is being replaced without a failure. */
  get isServing(): boolean {
    const { process } = this;
    return process !== undefined && (process.isUp || process.replacement !== undefined || this.#hasReplaced);
  }

  /** Whether it can take no call, now or with its next worker, before a handler in this process has ended. */
  get isAwaitingParent(): boolean {
    const { process } = this;
    if (!process?.isAwaitingParent) return false;
    if (process.calls.isFull) return true;
    const isFollowed = process.calls.isPaced && !this.#predecessor?.isAwaitingParent;
    return process.replacement === 'recycled' && !isFollowed;
  }

  /** Gives new calls to a worker that is up, and starts the loop again with it once the old one has left. */
  async replaceWith(successor: WorkerProcess): Promise<void> {
    const owner = this.#owner;
    this.#successor = successor;
    // The old worker's calls have timeouts of their own.
    this[HALT](Infinity);
    owner.onChange();
    if (this.isRunning()) await this.join().catch(noop);
    if (!owner.isStopping() && !owner.isClosing()) this.start();
    this.#takeSuccessor()?.retire();
  }

  protected override async loop(): Promise<void> {
    const owner = this.#owner;
    /** The workers that have been replaced and have yet to exit. */
    const leaving = new Set<Promise<unknown>>();
    try {
      for (;;) {
        const worker = this.#takeSuccessor() ?? owner.spawn();
        const isRetired = await this.#serve(worker);
        const isExpectedEnd = worker.replacement !== undefined || isRetired || owner.isClosing();
        if (!isExpectedEnd) throw await worker.loss();
        const exit: Promise<unknown> = this.#seeOff(worker).then(() => leaving.delete(exit));
        leaving.add(exit);
        if (isRetired) await Promise.all(leaving);
        else if (worker.replacement === 'crashed') await exit;
        // A pool that is stopping starts no loop, and needs the successor to serve its queue.
        const mustRunSuccessor = this.#successor !== undefined && owner.isStopping();
        if (owner.isClosing() || (isRetired && !mustRunSuccessor)) return;
        this.#predecessor = worker;
        this.#hasReplaced = true;
      }
    } finally {
      this.#current = this.#predecessor = undefined;
      this.#hasReplaced = false;
      owner.onChange();
      if (leaving.size > 0) await Promise.all(leaving);
    }
  }

  #takeSuccessor(): WorkerProcess | undefined {
    const successor = this.#successor;
    this.#successor = undefined;
    return successor;
  }

  /** Resolves when the worker is finished, with whether this loop alone was told to stop. */
  async #serve(worker: WorkerProcess): Promise<boolean> {
    let isRetired = false;
    this.#current = worker;
    this.#owner.onChange();
    const unsubscribe = this.cancellation.subscribe(() => {
      // When the whole pool stops, the workers go on until its queue is served, and then its peer drains them.
      if (this.#owner.isStopping()) return;
      isRetired = true;
      this[STOPPING]?.expired.subscribe(() => worker.session.abort());
      worker.retire();
    });
    await worker.finished;
    // A place has at most two workers with calls, however long those take.
    if (this.#predecessor) await Promise.race([worker.emptied, this.#predecessor.emptied]);
    unsubscribe();
    return isRetired;
  }

  /** Waits for the exit of a worker that does not fail this loop, and reports it if that was not in order. */
  async #seeOff(worker: WorkerProcess): Promise<void> {
    const { error } = await worker.session.closed;
    const { replacement } = worker;
    if (replacement === 'killed' || replacement === 'crashed') report(this, await worker.loss());
    else if (error) report(this, error, true);
    if (replacement === 'crashed' && !this.#owner.isClosing())
      emit(this, { type: 'restart', attempt: 1, delay: 0 });
  }
}
