import type { Clock, Timer } from '../../../loops/index.js';
import { createIoTimer } from '../timing/io-timer.js';

/** How long reading may stand still while streams are being served. */
const STREAM_WAIT_MS = 1000;
/** Other work may only be slow, so it gets longer, and only time in which no waiting message begins counts. */
const OTHER_WAIT_MS = 5000;

/** What a `JamWatch` needs of its session. */
export interface JamOwner {
  readonly clock: Clock;
  readonly inbox: { readonly taken: number };
  readonly streams: { readonly size: number };
  readonly calls: { readonly size: number };
  readonly handlers: { readonly count: number; readonly hasCancellable: boolean };
  onJam(): void;
}

/**
 * A session with a full inbox stops reading. But what its work waits for may be behind the unread requests: items,
 * credit, replies, cancellations or the end of the input. This tells such a jam from a backlog that moves.
 */
export class JamWatch {
  readonly #owner: JamOwner;
  #timer: Timer | undefined;
  #isTiming = false;
  #takenBefore = 0;

  constructor(owner: JamOwner) {
    this.#owner = owner;
  }

  /** Reading has stopped, or still stands. */
  watch(): void {
    const { clock, inbox, streams, calls, handlers } = this.#owner;
    const hasWork = handlers.count > 0 || calls.size > 0;
    if (this.#isTiming || !hasWork) return;
    this.#isTiming = true;
    this.#takenBefore = inbox.taken;
    this.#timer ??= createIoTimer(clock, () => this.#onDue(), { unref: true });
    this.#timer.set(streams.size > 0 ? STREAM_WAIT_MS : OTHER_WAIT_MS);
  }

  /** Reading goes on, or is over. */
  clear(): void {
    this.#isTiming = false;
    this.#timer?.clear();
  }

  #onDue(): void {
    const owner = this.#owner;
    const hasMoved = owner.inbox.taken !== this.#takenBefore;
    const awaitsInput = owner.calls.size > 0 || owner.handlers.hasCancellable;
    this.#isTiming = false;
    if (owner.streams.size > 0 || (awaitsInput && !hasMoved)) owner.onJam();
    else this.watch();
  }
}
