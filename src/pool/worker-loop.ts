import {
  type Cancellation,
  delay,
  Loop,
  type LoopOptions,
  LoopwireError,
  race,
  TimeoutError,
} from '../../loops/index.js';
import { CLOCK, isCancellation, SETTINGS, showMillis, STOPPING, toToken } from '../../loops/internal.js';
import type { SessionEnd } from '../errors.js';
import type { OwnedSession } from '../session/callee.js';

/** A worker that answers nothing in this time after its start is given calls all the same. */
const STARTUP_MS = 5000;
/** A worker that may be blocked on a call that timed out comes after every other. */
const SILENT_LOAD = 2 ** 20;

export interface Heartbeat {
  readonly intervalMs: number;
  readonly timeoutMs: number;
}

/** What a worker needs from its pool. */
export interface WorkerOwner {
  readonly heartbeat: Heartbeat | undefined;
  /** Whether the whole pool is stopping. */
  isDraining(): boolean;
  spawn(): OwnedSession;
  /** A worker has come up or gone down. */
  onChange(): void;
}

/** One place in a pool. Each start is one child, and the loop fails if that child goes before it is told to. */
export class WorkerLoop extends Loop {
  readonly #owner: WorkerOwner;
  #pings = 0;
  #successor: OwnedSession | undefined;
  connection: OwnedSession | undefined;
  phase: 'down' | 'starting' | 'up' = 'down';

  constructor(owner: WorkerOwner, options: LoopOptions) {
    super(options);
    this.#owner = owner;
  }

  get pid(): number | undefined {
    return this.connection?.link.pid;
  }

  /** How many calls it has, or Infinity if it takes none. */
  get load(): number {
    const { connection } = this;
    if (this.phase !== 'up' || !connection || !connection.isOpen) return Infinity;
    return connection.pendingCalls - this.#pings + (connection.checkSilence() ? SILENT_LOAD : 0);
  }

  /** Starts a child that takes no calls yet, for `startWith`. Rejects if it does not come up. */
  async startSuccessor(signal: Cancellation): Promise<OwnedSession> {
    const connection = this.#owner.spawn();
    const { closed } = connection;
    await connection.ping(this.#startUpMs, toToken(signal));
    signal.throwIfRequested();
    if (!connection.isOpen) throw lossOf(connection, await closed);
    return connection;
  }

  startWith(successor: OwnedSession): void {
    this.#successor = successor;
    if (!this.start()) void successor.close();
    this.#successor = undefined;
  }

  protected override async loop(): Promise<void> {
    const connection = (this.connection = this.#successor ?? this.#owner.spawn());
    this.phase = 'starting';
    try {
      await race([connection.closed, (until) => this.#watch(connection, until)], {
        signal: this.cancellation,
      });
    } catch (error) {
      if (!isCancellation(error)) connection.abort(error as Error);
    }
    // When the whole pool stops, its peer drains all workers together, and handlers may still call them.
    if (!this.#owner.isDraining()) this.#enter('down');
    const stopping = this[STOPPING];
    if (stopping && !this.#owner.isDraining()) {
      stopping.expired.subscribe(() => connection.abort());
      // Only for its calls: its events and requests may never cease, and the close deals with them.
      void connection.closeWhenAnswered();
    }
    const end = await connection.closed;
    this.connection = undefined;
    this.#enter('down');
    if (!stopping && !this.#owner.isDraining()) throw lossOf(connection, end);
  }

  get #startUpMs(): number {
    return Math.max(this.#owner.heartbeat?.timeoutMs ?? 0, STARTUP_MS);
  }

  #enter(phase: WorkerLoop['phase']): void {
    this.phase = phase;
    this.#owner.onChange();
  }

  /** Brings the worker up, then throws if it stops answering. */
  async #watch(connection: OwnedSession, until: Cancellation): Promise<void> {
    const { heartbeat } = this.#owner;
    const timing = { signal: until, clock: this[CLOCK], unref: this[SETTINGS].unref };
    await this.#ping(connection, this.#startUpMs, until);
    until.throwIfRequested();
    if (connection.isOpen) this.#enter('up');
    for (;;) {
      await delay(heartbeat?.intervalMs ?? Infinity, timing);
      if (await this.#ping(connection, heartbeat!.timeoutMs, until)) continue;
      throw new TimeoutError(
        `It gave no sign of life for ${showMillis(heartbeat!.timeoutMs)} after a heartbeat.`,
      );
    }
  }

  async #ping(connection: OwnedSession, timeoutMs: number, signal: Cancellation): Promise<boolean> {
    this.#pings++;
    const isAlive = await connection.ping(timeoutMs, toToken(signal));
    this.#pings--;
    return isAlive;
  }
}

function lossOf(connection: OwnedSession, end: SessionEnd): Error {
  if (end.error instanceof LoopwireError && end.error.code === 'ERR_SPAWN') return end.error;
  return connection.endError(`The pool lost ${connection.link.label}`, true);
}
