// With many loops, Node's timers are much of a tick's cost. So timers that end in the same millisecond form a batch,
// which has one timer of Node's. Batches fire in the order of their times, and their timers in the order they were set.
import { Queue } from '../support/queue.js';
import { isTimeReal, realSetTimeout, systemClock, type Timer } from './clock.js';
import { nextTurn } from './turn.js';

/** Once batches have taken this long, I/O gets a turn before the rest of their timers fire. */
const SLICE_MS = 4;

/** Timers that fire together, as a linked list. */
interface Batch {
  first: BatchedTimer | undefined;
  last: BatchedTimer | undefined;
  readonly platformTimer: Timer;
}

/** The batches of the timers that keep the process alive, or of those that do not. */
class BatchTable {
  readonly unref: boolean;
  /**
   * Every batch that has a timer, by its millisecond on the monotonic clock. A timer knows its batch by that number,
   * because a pointer from each long-lived timer to a new object would cost the garbage collector too much.
   */
  readonly byTime = new Map<number, Batch>();
  /** The batches up to this time have been put in `due`. They take no new member. */
  dueThrough = 0;
  readonly due = new Queue<Batch>();

  constructor(unref: boolean) {
    this.unref = unref;
  }

  /** Queues the batches up to `time` in order. Node may run timers that are late in another order. */
  advanceTo(time: number): void {
    const from = this.dueThrough + 1;
    const times =
      time - from < this.byTime.size
        ? Array.from({ length: time - from + 1 }, (_, index) => from + index)
        : [...this.byTime.keys()].filter((key) => key >= from && key <= time).sort((a, b) => a - b);
    this.dueThrough = time;
    for (const key of times) {
      const batch = this.byTime.get(key);
      batch?.platformTimer.clear();
      if (batch) this.due.push(batch);
    }
  }
}

/** It is made on first use, and Node's modules are asked for then, so that this file also loads in a browser. */
let shared: ReturnType<typeof createShared>;

function createShared() {
  return {
    // Fake timers replace the global `performance`, but not this one.
    performance: globalThis.process.getBuiltinModule('node:perf_hooks').performance,
    ref: new BatchTable(false),
    unref: new BatchTable(true),
    /** The wall time of the latest `set`. The monotonic clock is read again only when that has changed. */
    wallNow: NaN,
    monotonicNow: 0,
  };
}

/** @internal A timer for Node only. Its callback comes in the asynchronous context of whichever timer began the batch. */
export class BatchedTimer {
  readonly #callback: (now?: number) => void;
  readonly #table: BatchTable;
  /** The time of its batch. It stays after the timer has fired, for `msLeft`. */
  #endsAt: number | undefined;
  #isInBatch = false;
  #previous: BatchedTimer | undefined;
  #next: BatchedTimer | undefined;
  /** Under fake timers it joins no batch, and uses this. */
  #fake: Timer | undefined;

  constructor(callback: (now?: number) => void, unref: boolean) {
    shared ??= createShared();
    this.#callback = callback;
    this.#table = unref ? shared.unref : shared.ref;
  }

  get msLeft(): number {
    return (this.#endsAt ?? NaN) - shared.performance.now();
  }

  set(ms: number, now: number): void {
    this.clear();
    const table = this.#table;
    if (!isTimeReal()) return (this.#fake ??= systemClock.createTimer(this.#callback, table)).set(ms);

    if (now !== shared.wallNow) {
      shared.wallNow = now;
      shared.monotonicNow = Math.floor(shared.performance.now());
    }
    const endsAt = Math.max(shared.monotonicNow + Math.ceil(ms), table.dueThrough + 1);
    const batch = table.byTime.get(endsAt) ?? BatchedTimer.#newBatch(table, endsAt);
    this.#endsAt = endsAt;
    this.#isInBatch = true;
    this.#previous = batch.last;
    if (batch.last) batch.last.#next = this;
    else batch.first = this;
    batch.last = this;
  }

  clear(): void {
    if (this.#isInBatch) this.#leave(this.#table.byTime.get(this.#endsAt!)!);
    this.#endsAt = undefined;
    this.#fake?.clear();
  }

  #leave(batch: Batch): void {
    const previous = this.#previous;
    const next = this.#next;
    this.#isInBatch = false;
    this.#previous = this.#next = undefined;
    if (previous) previous.#next = next;
    else batch.first = next;
    if (next) next.#previous = previous;
    else batch.last = previous;
    if (batch.first) return;
    this.#table.byTime.delete(this.#endsAt!);
    batch.platformTimer.clear();
  }

  static #newBatch(table: BatchTable, endsAt: number): Batch {
    const platformTimer = systemClock.createTimer(() => {
      // Node's timers can be up to a millisecond early.
      if (shared.performance.now() < endsAt && isTimeReal()) return platformTimer.set(1);
      const isFiring = table.due.length > 0;
      table.advanceTo(endsAt);
      if (!isFiring) BatchedTimer.#fireDue(table);
    }, table);
    platformTimer.set(endsAt - shared.performance.now());
    const batch = { first: undefined, last: undefined, platformTimer };
    table.byTime.set(endsAt, batch);
    return batch;
  }

  /** Fires the timers that are due for one slice of time. The rest, also after a throw, fire in a later turn. */
  static #fireDue(table: BatchTable): void {
    const { due } = table;
    const began = Date.now();
    let now = began;
    try {
      for (let batch = due.peek(); batch; batch = due.peek()) {
        for (let timer = batch.first; timer; timer = batch.first) {
          timer.#leave(batch);
          timer.#callback(now);
          // Most callbacks set their timer again, which spares a reading of the clock here.
          now = timer.#isInBatch ? shared.wallNow : Date.now();
          if (Math.abs(now - began) >= SLICE_MS) return;
        }
        due.shift();
      }
    } finally {
      if (due.length > 0) later(BatchedTimer.#fireDue.bind(undefined, table), table.unref);
    }
  }
}

function later(callback: () => void, unref: boolean): void {
  // An unref immediate would wait until something else woke the event loop.
  if (unref) realSetTimeout(callback, 0).unref();
  else nextTurn(callback);
}
