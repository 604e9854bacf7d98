import { type Clock, TimeoutError } from '../../loops/index.js';
import { showMillis, type Token } from '../../loops/internal.js';
import { Deadlines, NOT_TIMED, type Timed } from '../session/timing/deadlines.js';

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

interface Node<T> extends Timed {
  readonly entry: T;
  readonly size: number;
  previous: Node<T> | undefined;
  next: Node<T> | undefined;
  unsubscribe: (() => void) | undefined;
}

let lastOrder = 0;

/** A number for `QueueEntry.order` that is higher than any before it. */
export function nextOrder(): number {
  return ++lastOrder;
}

/** Calls that wait, in order, each until its deadline or its signal. Their deadlines keep the process alive. */
export class CallQueue<T extends QueueEntry> {
  readonly #awaited: string;
  readonly #onGivenUp: () => void;
  // A linked list, since a call that is given up leaves from the middle.
  #head: Node<T> | undefined;
  #tail: Node<T> | undefined;
  readonly #deadlines: Deadlines<Node<T>>;
  size = 0;
  bytes = 0;

  /** `awaited` ends the sentence "The call waited for". `onGivenUp` is called when an entry has left unserved. */
  constructor(clock: Clock, awaited: string, onGivenUp: () => void) {
    this.#awaited = awaited;
    this.#onGivenUp = onGivenUp;
    this.#deadlines = new Deadlines(clock, (node) => this.#expire(node));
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
      number: entry.order,
      deadline: entry.deadline,
      index: NOT_TIMED,
      unsubscribe: undefined,
    };
    this.#link(previous, node);
    this.#link(node, next);
    this.size++;
    this.bytes += node.size;
    this.#deadlines.set(node, entry.deadline);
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
    this.#deadlines.delete(node);
    this.#deadlines.releaseTimer();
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
