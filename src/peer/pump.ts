import type { Clock } from '../../loops/index.js';
import { Deferred, Queue, soon } from '../../loops/internal.js';
import type { Connection } from '../session/connection.js';
import type { Backlog, SessionPump } from '../session/owner.js';
import { inNextTurn } from '../session/timing/turns.js';

/** Handlers begin one after another for this long. Then output is written and input is read before the next. */
const SLICE_MS = 1;
/** A slice with this many handlers had only tiny ones. Its output is written, but input can wait for a few more slices. */
const TINY_HANDLERS = 64;
const SLICES_WITHOUT_INPUT = 5;

/** Decides when a peer's sessions may begin handlers, and knows when they have nothing left to do. */
export class Pump implements SessionPump {
  readonly #clock: Clock;
  /** Every connection that is open, or closed with something left: messages, handlers, or a child to end. */
  readonly connections = new Set<Connection>();
  /** One entry for each message that came while dispatch was held up, so that order holds across sessions. */
  readonly #arrivals = new Queue<Backlog>();
  readonly #watchers = new Set<() => void>();
  #isBlocked = false;
  #isCheckDue = false;
  #isForced = false;
  /** When the present run of handlers began, or NaN if the next one begins a new run. */
  #sliceStart = NaN;
  /** What `dispatched` was then. */
  #dispatchedBefore = 0;
  /** How many slices have followed one another with no turn of the event loop. */
  #slices = 0;
  #isFlushDue = false;
  /** Dispatch waits for a microtask or for the next turn of the event loop. */
  #isYielding = false;
  #hasAsyncHandler = false;
  /** The peer is stopping. */
  isDraining = false;
  /** How many requests and events have been dispatched. */
  dispatched = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Whether the peer is paused or held. */
  get isBlocked(): boolean {
    return this.#isBlocked && !this.#isForced;
  }

  /** Whether a message that comes now may be dispatched at once. */
  get isFlowing(): boolean {
    return !this.#isBlocked && !this.#isYielding && this.#arrivals.length === 0;
  }

  /** Whether any handler is running. */
  get isWorking(): boolean {
    for (const connection of this.connections) if (connection.isWorking) return true;
    return false;
  }

  block(isBlocked: boolean): void {
    this.#isBlocked = isBlocked;
    // When a pause begins, the sessions must deliver the replies that were waiting behind their inboxes.
    if (!isBlocked || this.#arrivals.length > 0) soon(this.#clock, () => this.#runAll());
  }

  /** The peer is stopping, which lifts any pause. */
  beginDrain(): void {
    this.isDraining = true;
    if (this.#isBlocked) this.block(false);
  }

  onInput(): void {
    if (this.#isYielding) return;
    this.#sliceStart = NaN;
    this.#hasAsyncHandler = false;
  }

  hasTime(): boolean {
    if (this.#isForced) return true;
    if (this.#isYielding) return false;
    // An async handler may do its computing after a first await. It gets to that before the next handler begins.
    if (this.#hasAsyncHandler) void Promise.resolve().then(this.#endYield);
    else if (!this.#checkSlice()) this.#afterInput(() => this.#beginSlice());
    else return true;
    this.#isYielding = true;
    return false;
  }

  enqueue(backlog: Backlog): void {
    this.#arrivals.push(backlog);
  }

  onDispatch(): boolean {
    this.dispatched++;
    if (this.#isForced) this.#checkSlice();
    const isFlushDue = this.#isFlushDue;
    this.#isFlushDue = false;
    return isFlushDue;
  }

  onAsyncHandler(): void {
    this.#hasAsyncHandler = true;
  }

  /** Dispatches what has come, paused or not. */
  force(): void {
    if (this.#isForced) return;
    this.#isForced = true;
    this.#runAll();
    this.#isForced = false;
  }

  /** Something that `until` may be waiting for has happened. */
  onChange(): void {
    if (this.#watchers.size === 0 || this.#isCheckDue) return;
    this.#isCheckDue = true;
    // In the next turn, so that code which awaited a reply has had the chance to send its next request.
    this.inNextTurn(() => {
      this.#isCheckDue = false;
      for (const watcher of [...this.#watchers]) watcher();
    });
  }

  inNextTurn(callback: () => void): void {
    inNextTurn(this.#clock, callback);
  }

  /** Resolves once `isMet` returns true. It is asked after each change. */
  until(isMet: () => boolean): Promise<void> {
    const met = new Deferred();
    const watcher = (): void => {
      if (isMet() && this.#watchers.delete(watcher)) met.resolve();
    };
    this.#watchers.add(watcher);
    this.onChange();
    return met.promise;
  }

  /** Two turns, since the first may come straight after the input that is being handled, with no further read. */
  #afterInput(callback: () => void): void {
    this.inNextTurn(() => this.inNextTurn(callback));
  }

  /** Whether handlers may go on with no turn of the event loop. Where that takes a new slice, it begins one. */
  #checkSlice(): boolean {
    const now = this.#clock.monotonic();
    const elapsed = now - this.#sliceStart;
    if (elapsed < SLICE_MS) return true;
    if (Number.isNaN(elapsed)) this.#slices = 0;
    else {
      const wereTiny = this.dispatched - this.#dispatchedBefore >= TINY_HANDLERS && elapsed < 2 * SLICE_MS;
      if (!this.#isForced && (!wereTiny || ++this.#slices >= SLICES_WITHOUT_INPUT)) return false;
      this.#isFlushDue = true;
    }
    this.#sliceStart = now;
    this.#dispatchedBefore = this.dispatched;
    return true;
  }

  #beginSlice(): void {
    this.#sliceStart = NaN;
    this.#endYield();
  }

  readonly #endYield = (): void => {
    this.#isYielding = this.#hasAsyncHandler = false;
    this.#run();
  };

  /** Serves the queue, and then every session, since a pause that begins or ends concerns them all. */
  #runAll(): void {
    this.onInput();
    this.#run();
    for (const connection of this.connections) connection.backlog.dispatchWaiting();
  }

  #run(): void {
    const arrivals = this.#arrivals;
    // Only the messages that have come so far, since in-memory sessions could keep one another going for ever.
    for (let left = arrivals.length; left > 0 && !this.isBlocked && this.hasTime(); left--)
      arrivals.shift()?.takeTurn();
    if (arrivals.length > 0 && !this.#isBlocked && !this.#isYielding) soon(this.#clock, () => this.#run());
  }
}
