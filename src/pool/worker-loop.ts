import {
  type Cancellation,
  delay,
  Loop,
  type LoopOptions,
  LoopwireError,
  race,
  TimeoutError,
} from '../../loops/index.js';
import {
  CLOCK,
  isCancellation,
  nextTurn,
  noop,
  SETTINGS,
  showMillis,
  STOPPING,
} from '../../loops/internal.js';
import { SessionClosedError, type SessionEnd } from '../errors.js';
import type { Connection } from '../session/connection.js';
import { PING } from '../wire/protocol.js';
import { Frame } from '../wire/frame.js';

/** A worker that answers nothing in this time after its start is given calls all the same. */
const STARTUP_MS = 5000;
/** A worker that may be blocked on a call that timed out comes after every other. */
const SILENT_LOAD = 2 ** 20;

export interface Heartbeat {
  readonly intervalMs: number;
  readonly timeoutMs: number;
}

/** What a worker needs from its pool. */
export interface Foreman {
  readonly heartbeat: Heartbeat | undefined;
  spawn(): Connection;
  /** A worker has come up or gone down. */
  onChange(): void;
}

/** One place in a pool. Each start is one child, and the loop fails if that child goes before it is told to. */
export class Worker extends Loop {
  readonly #foreman: Foreman;
  #pings = 0;
  #recruit: Connection | undefined;
  connection: Connection | undefined;
  phase: 'down' | 'starting' | 'up' = 'down';

  constructor(foreman: Foreman, options: LoopOptions) {
    super(options);
    this.#foreman = foreman;
  }

  get pid(): number | undefined {
    return this.connection?.link.pid;
  }

  /** How many calls it has, or Infinity if it takes none. */
  get load(): number {
    const { connection } = this;
    if (this.phase !== 'up' || !connection || connection.closing.hasBegun) return Infinity;
    return connection.calls.size - this.#pings + (connection.calls.checkSilence() ? SILENT_LOAD : 0);
  }

  /** Starts a child that takes no calls yet, for `startWith`. Rejects if it does not come up. */
  async recruit(signal: Cancellation): Promise<Connection> {
    const connection = this.#foreman.spawn();
    const { closed } = connection.closing;
    await isAlive(connection, this.#startUpMs, signal);
    signal.throwIfRequested();
    if (connection.closing.hasBegun) throw lossOf(connection, await closed);
    return connection;
  }

  startWith(recruit: Connection): void {
    this.#recruit = recruit;
    if (!this.start()) void recruit.closing.request();
    this.#recruit = undefined;
  }

  protected override async loop(): Promise<void> {
    const connection = (this.connection = this.#recruit ?? this.#foreman.spawn());
    const { closing, host } = connection;
    this.phase = 'starting';
    try {
      await race([closing.closed, (until) => this.#watch(connection, until)], { signal: this.cancellation });
    } catch (error) {
      if (!isCancellation(error)) closing.abort(error as Error);
    }
    // When the whole pool stops, its peer drains all workers together, and handlers may still call them.
    if (!host.pump.isDraining) this.#enter('down');
    const stopping = this[STOPPING];
    if (stopping && !host.pump.isDraining) {
      stopping.expired.subscribe(() => closing.abort());
      // Only for its calls: its events and requests may never cease, and the close deals with them.
      await host.pump.until(() => connection.calls.size === 0 || closing.isOver);
      void closing.request();
    }
    const end = await closing.closed;
    this.connection = undefined;
    this.#enter('down');
    if (!stopping && !host.pump.isDraining) throw lossOf(connection, end);
  }

  get #startUpMs(): number {
    return Math.max(this.#foreman.heartbeat?.timeoutMs ?? 0, STARTUP_MS);
  }

  #enter(phase: Worker['phase']): void {
    this.phase = phase;
    this.#foreman.onChange();
  }

  /** Brings the worker up, then throws if it stops answering. */
  async #watch(connection: Connection, until: Cancellation): Promise<void> {
    const { heartbeat } = this.#foreman;
    const timing = { signal: until, clock: this[CLOCK], unref: this[SETTINGS].unref };
    await this.#ping(connection, this.#startUpMs, until);
    until.throwIfRequested();
    if (!connection.closing.hasBegun) this.#enter('up');
    for (;;) {
      await delay(heartbeat?.intervalMs ?? Infinity, timing);
      if (await this.#ping(connection, heartbeat!.timeoutMs, until)) continue;
      throw new TimeoutError(
        `It gave no sign of life for ${showMillis(heartbeat!.timeoutMs)} after a heartbeat.`,
      );
    }
  }

  #ping(connection: Connection, timeout: number, signal: Cancellation): Promise<boolean> {
    this.#pings++;
    return isAlive(connection, timeout, signal, () => this.#pings--);
  }
}

/** Sends a ping. False only if the worker is silent: any reply counts, an error too, and so does any other output. */
async function isAlive(
  connection: Connection,
  timeout: number,
  signal: Cancellation,
  onEnd = noop,
): Promise<boolean> {
  const { chunks } = connection;
  const error = await new Promise<unknown>((resolve, reject) =>
    connection.calls.begin(
      new Frame(PING, undefined, undefined, ''),
      { timeout, signal },
      true,
      resolve,
      reject,
    ),
  ).then(noop, (error: unknown) => error);
  onEnd();
  if (!(error instanceof TimeoutError)) return true;
  // If it was this process that stood still, the reply is waiting to be read.
  await new Promise<void>((resolve) => nextTurn(() => nextTurn(resolve)));
  return connection.chunks !== chunks || connection.link.readable.isPaused();
}

function lossOf({ link, outcome, output }: Connection, end: SessionEnd): Error {
  if (end.error instanceof LoopwireError && end.error.code === 'ERR_SPAWN') return end.error;
  const message = `The pool lost ${link.label}: ${outcome.describe()}`;
  return new SessionClosedError(message, { ...end, stderr: output.tail, written: true });
}
