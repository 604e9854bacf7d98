import { type Clock, TimeoutError, type Timer } from '../../loops/index.js';
import { showMillis, type Token } from '../../loops/internal.js';

/** Something that waits in a `CallQueue`. */
export interface QueueEntry {
  /** Entries leave in the order of these numbers. */
  readonly order: number;
  /** About how many bytes it holds. */
  readonly size: number;
  readonly timeoutMs: number;
  /** On the monotonic clock. */
  readonly deadline: number;
  readonly signal: Token | undefined;
  /** It has left the queue without being served. */
  onUnreachable(error: unknown): void;
}

interface Node<T> {
  readonly entry: T;
  readonly size: number;
  previous: Node<T> | undefined;
  next: Node<T> | undefined;
  /** Its own, or the queue's shared one. */
  timer: Timer | undefined;
  unsubscribe: (() => void) | undefined;
}

let lastOrder = 0;

/** A number for `QueueEntry.order` that is higher than any before it. */
export function nextOrder(): number {
  return ++lastOrder;
}

/** Calls that wait, in order, each until its deadline or its signal. Their timers keep the process alive. */
export class CallQueue<T extends QueueEntry> {
  readonly #clock: Clock;
  readonly #awaited: string;
  readonly #onGivenUp: () => void;
  // A linked list, since a call that is given up leaves from the middle.
  #head: Node<T> | undefined;
  #tail: Node<T> | undefined;
  // Deadlines that rise along the list, as they do when the timeouts are alike, share one timer.
  readonly #sharedTimer: Timer;
  #sharedTimerAt = Infinity;
  #firstSharing: Node<T> | undefined;
  #lastSharedDeadline = -Infinity;
  size = 0;
  bytes = 0;

  /** `awaited` ends the sentence "The call waited for". `onGivenUp` is called when an entry has left unserved. */
  constructor(clock: Clock, awaited: string, onGivenUp: () => void) {
    this.#clock = clock;
    this.#awaited = awaited;
    this.#onGivenUp = onGivenUp;
    this.#sharedTimer = clock.createTimer(() => this.#expireSharing());
  }

  get first(): T | undefined {
    return this.#head?.entry;
  }

  add(entry: T): void {
    // An entry that does not belong at the end has come back, and belongs near the front.
    let next = this.#tail && entry.order < this.#tail.entry.order ? this.#head : undefined;
    while (next && next.entry.order < entry.order) next = next.next;
    const previous = next ? next.previous : this.#tail;
    const node: Node<T> = {
      entry,
      size: entry.size,
      previous,
      next,
      timer: undefined,
      unsubscribe: undefined,
    };
    this.#link(previous, node);
    this.#link(node, next);
    this.size++;
    this.bytes += node.size;
    if (entry.deadline < Infinity) this.#time(node);
    node.unsubscribe = entry.signal?.subscribe((error) => this.#fail(node, error));
  }

  /** Takes out the first entry, to be served. */
  shift(): void {
    this.#remove(this.#head!);
  }

  /** Fails the first entry, whose deadline has passed though its timer has yet to fire. */
  expireFirst(): void {
    this.#expire(this.#head!);
  }

  failAll(error: unknown): void {
    for (let left = this.size; left > 0 && this.#head; left--) this.#fail(this.#head, error);
  }

  #time(node: Node<T>): void {
    const { deadline } = node.entry;
    if (node.next || deadline < this.#lastSharedDeadline) {
      node.timer = this.#clock.createTimer(() => this.#expire(node));
      return node.timer.set(deadline - this.#clock.monotonic());
    }
    node.timer = this.#sharedTimer;
    this.#lastSharedDeadline = deadline;
    if (this.#firstSharing) return;
    this.#firstSharing = node;
    this.#setSharedTimer(deadline);
  }

  #setSharedTimer(at: number): void {
    this.#sharedTimerAt = at;
    this.#sharedTimer.set(at - this.#clock.monotonic());
  }

  #expireSharing(): void {
    // A platform timer may fire a moment before the clock reads its time.
    const now = Math.max(this.#clock.monotonic(), this.#sharedTimerAt);
    while (this.#firstSharing && this.#firstSharing.entry.deadline <= now) this.#expire(this.#firstSharing);
    if (this.#firstSharing) this.#setSharedTimer(this.#firstSharing.entry.deadline);
  }

  /** The shared timer stays as it is while any entry needs it, and finds the next deadline when it fires. */
  #passOnSharedTimer(from: Node<T>): void {
    let node = from.next;
    while (node && node.timer !== this.#sharedTimer) node = node.next;
    this.#firstSharing = node;
    if (node) return;
    this.#sharedTimer.clear();
    this.#lastSharedDeadline = -Infinity;
  }

  #expire(node: Node<T>): void {
    const message = `The call waited ${showMillis(node.entry.timeoutMs)} for ${this.#awaited}, and was not sent. It did not run.`;
    this.#fail(node, new TimeoutError(message));
  }

  #fail(node: Node<T>, error: unknown): void {
    this.#remove(node);
    this.#onGivenUp();
    node.entry.onUnreachable(error);
  }

  #remove(node: Node<T>): void {
    if (node === this.#firstSharing) this.#passOnSharedTimer(node);
    else if (node.timer !== this.#sharedTimer) node.timer?.clear();
    node.unsubscribe?.();
    this.#link(node.previous, node.next);
    node.previous = node.next = undefined;
    this.size--;
    this.bytes -= node.size;
  }

  #link(before: Node<T> | undefined, after: Node<T> | undefined): void {
    if (before) before.next = after;
    else this.#head = after;
    if (after) after.previous = before;
    else this.#tail = before;
  }
}
