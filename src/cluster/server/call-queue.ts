import { Queue } from '../../../loops/internal.js';

/**
 * @internal Renewals are neither, and never wait here.
 * - `change`: belongs to a turn, or begins one. These go before reads, so that few locks are held at a time.
 * - `read`: may lead to a turn.
 */
export type CallKind = 'change' | 'read';

const CALLS_AT_ONCE = 200;
/** More than a turn makes, so changes cannot pile up, and yet loops that write all the time do not shut reads out. */
const CHANGES_PER_READ = 8;

/**
 * @internal Holds calls back while the connection is full. A call's deadline begins when it leaves this queue, so a
 * backlog of our own is never taken for a server that does not answer. A loop has at most a few calls here.
 */
export class CallQueue {
  readonly #waiting = { change: new Queue<() => void>(), read: new Queue<() => void>() };
  #room = CALLS_AT_ONCE;
  #changesInARow = 0;
  #advancedAt = -Infinity;

  /** Whether any call has been waiting here during the last `ms`. */
  hadBacklog(ms: number): boolean {
    const { change, read } = this.#waiting;
    return change.length + read.length > 0 || performance.now() - this.#advancedAt < ms;
  }

  async run<T>(kind: CallKind, call: () => Promise<T>): Promise<T> {
    if (this.#room > 0) this.#room--;
    else await new Promise<void>((admit) => this.#waiting[kind].push(admit));
    try {
      return await call();
    } finally {
      this.#admitNext();
    }
  }

  #admitNext(): void {
    const { change, read } = this.#waiting;
    const isReadNext = read.length > 0 && (change.length === 0 || this.#changesInARow >= CHANGES_PER_READ);
    this.#changesInARow = isReadNext ? 0 : this.#changesInARow + 1;
    const admit = (isReadNext ? read : change).shift();
    if (!admit) {
      this.#room++;
      return;
    }
    this.#advancedAt = performance.now();
    admit();
  }
}
