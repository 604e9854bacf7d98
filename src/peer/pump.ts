import type { Clock } from '../../loops/index.js';
import { Deferred, fairly, nextTurn, noop, Queue, soon } from '../../loops/internal.js';
import type { Connection } from '../session/connection.js';
import type { Backlog, SessionPump } from '../session/owner.js';

/** Decides when a peer's connections may dispatch, and knows when they have nothing left to do. */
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
    return !this.#isBlocked && this.#arrivals.length === 0;
  }

  /** Whether any handler is running. */
  get isWorking(): boolean {
    for (const connection of this.connections) if (connection.isWorking) return true;
    return false;
  }

  block(isBlocked: boolean): void {
    this.#isBlocked = isBlocked;
    if (!isBlocked) soon(this.#clock, () => this.#run());
  }

  /** The peer is stopping, which lifts any pause. */
  beginDrain(): void {
    this.isDraining = true;
    if (this.#isBlocked) this.block(false);
  }

  onDispatch(): void {
    this.dispatched++;
  }

  onQueued(backlog: Backlog): void {
    if (!this.isFlowing) this.#arrivals.push(backlog);
    this.onChange();
  }

  /** Dispatches what has come, paused or not. */
  force(): void {
    if (this.#isForced) return;
    this.#isForced = true;
    this.#run();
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

  /** Counts as a wake-up, so that a virtual clock does not run out the grace while a close takes its turns. */
  inNextTurn(callback: () => void): void {
    fairly(this.#clock, noop);
    nextTurn(callback);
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

  #run(): void {
    // Only the messages that have come so far, since in-memory sessions could keep one another going for ever.
    for (let left = this.#arrivals.length; left > 0 && !this.isBlocked; left--)
      this.#arrivals.shift()?.dispatchNext();
    for (const connection of this.connections) connection.backlog.dispatchWaiting();
    if (this.#arrivals.length > 0 && !this.#isBlocked) soon(this.#clock, () => this.#run());
  }
}
