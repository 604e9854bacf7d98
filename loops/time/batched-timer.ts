// With many loops, Node's timers are much of a tick's cost. So timers that are set in the same millisecond for the same
// span form a batch, which has one timer of Node's. They fire in the order that timers of their own would.
import { Queue } from '../support/queue.js';
import { isTimeReal, realSetTimeout, systemClock, type Timer } from './clock.js';
import { nextTurn } from './turn.js';

/** Once batches have taken this long, I/O gets a turn before the rest of their timers fire. */
const SLICE_MS = 4;
const NO_BATCH = -1;

/** What is used of Node's AsyncResource. */
interface AsyncContext {
  runInAsyncScope(callback: (now?: number) => void, self: undefined, now?: number): void;
}

/** Timers that fire together, as a linked list. */
interface Batch {
  readonly id: number;
  first: BatchedTimer | undefined;
  last: BatchedTimer | undefined;
  readonly platformTimer: Timer;
  readonly unref: boolean;
  /** The monotonic time that they are set for, or `undefined` under fake timers. */
  readonly endsAt: number | undefined;
}

/**
 * The batches that have a timer set. A timer knows its batch by an id, because a pointer from each long-lived timer
 * to a new object would cost the garbage collector more than batching saves.
 */
const batches = new Map<number, Batch>();
let lastId = 0;
/** The batches that were made in the wall clock's millisecond `at`, by span. An unref batch's span is negative. */
const joinable = { at: NaN, bySpan: new Map<number, Batch>() };
/** The batches whose time has come. Unref ones wait apart, since their backlog must not keep the process alive. */
const dueRef = new Queue<Batch>();
const dueUnref = new Queue<Batch>();
let Context: (new (type: string) => AsyncContext) | undefined;

/** @internal A timer for Node only. Its callback gets the AsyncLocalStorage stores that were current at its creation. */
export class BatchedTimer {
  readonly #callback: (now?: number) => void;
  readonly #unref: boolean;
  readonly #context: AsyncContext;
  #batchId = NO_BATCH;
  #previous: BatchedTimer | undefined;
  #next: BatchedTimer | undefined;
  #endsAt: number | undefined;

  constructor(callback: (now?: number) => void, unref: boolean) {
    // It is asked for at run time, so that this file also loads in a browser.
    Context ??= globalThis.process.getBuiltinModule('node:async_hooks').AsyncResource;
    this.#callback = callback;
    this.#unref = unref;
    this.#context = new Context('loopwire');
  }

  get msLeft(): number {
    return (this.#endsAt ?? NaN) - systemClock.monotonic();
  }

  set(ms: number, now: number): void {
    this.clear();
    // A fake timer is not shared, and takes effect before the call that fires it returns.
    const batch = isTimeReal()
      ? this.#sharedBatch(Math.ceil(ms), now)
      : newBatch(ms, this.#unref, undefined, this.#fire.bind(this));
    this.#batchId = batch.id;
    this.#endsAt = batch.endsAt;
    this.#previous = batch.last;
    if (batch.last) batch.last.#next = this;
    else batch.first = this;
    batch.last = this;
  }

  clear(): void {
    this.#endsAt = undefined;
    if (this.#batchId !== NO_BATCH) this.#leave(batches.get(this.#batchId)!);
  }

  #sharedBatch(span: number, now: number): Batch {
    if (now !== joinable.at) {
      joinable.at = now;
      joinable.bySpan.clear();
    }
    const key = this.#unref ? -span : span;
    let batch = joinable.bySpan.get(key);
    // An empty batch has lost its platform timer.
    if (!batch?.first) {
      batch = newBatch(span, this.#unref, Math.round(systemClock.monotonic() + span), BatchedTimer.#onDue);
      joinable.bySpan.set(key, batch);
    }
    return batch;
  }

  #leave(batch: Batch): void {
    this.#batchId = NO_BATCH;
    const previous = this.#previous;
    const next = this.#next;
    this.#previous = this.#next = undefined;
    if (previous) previous.#next = next;
    else batch.first = next;
    if (next) next.#previous = previous;
    else batch.last = previous;
    if (batch.first) return;
    batches.delete(batch.id);
    batch.platformTimer.clear();
  }

  #fire(batch: Batch, now?: number): void {
    this.#leave(batch);
    this.#context.runInAsyncScope(this.#callback, undefined, now);
  }

  static #onDue(this: void, batch: Batch): void {
    // Node's timers can be a little early, and a batch that is due must take no new member.
    joinable.at = NaN;
    const due = batch.unref ? dueUnref : dueRef;
    due.push(batch);
    if (due.length === 1) BatchedTimer.#fireDue(due);
  }

  /** Fires the timers that are due for one slice of time. The rest, also after a throw, fire in the next turn. */
  static #fireDue(this: void, due: Queue<Batch>): void {
    const began = Date.now();
    let now = began;
    try {
      for (let batch = due.peek(); batch; due.shift(), batch = due.peek()) {
        for (let timer = batch.first; timer; timer = batch.first) {
          timer.#fire(batch, now);
          // Most callbacks set their timer again, which spares a reading of the clock here.
          now = timer.#batchId === NO_BATCH ? Date.now() : joinable.at;
          if (!(Math.abs(now - began) < SLICE_MS)) return;
        }
      }
    } finally {
      if (due.length > 0) later(() => BatchedTimer.#fireDue(due), due === dueUnref);
    }
  }
}

function later(callback: () => void, unref: boolean): void {
  // An unref immediate would wait until something else woke the event loop.
  if (unref) realSetTimeout(callback, 0).unref();
  else nextTurn(callback);
}

function newBatch(
  ms: number,
  unref: boolean,
  endsAt: number | undefined,
  onDue: (batch: Batch) => void,
): Batch {
  const platformTimer = systemClock.createTimer(() => onDue(batch), { unref });
  const batch: Batch = { id: ++lastId, first: undefined, last: undefined, platformTimer, unref, endsAt };
  batches.set(batch.id, batch);
  platformTimer.set(ms);
  return batch;
}
