import { noop, Queue } from '../../../loops/internal.js';
import type { Frame } from '../../wire/frame.js';
import type { Limits } from '../../wire/limits.js';
import { heapBytesOf } from './frame-cost.js';

/** A session that awaits replies reads on to this many times its limits, since they may be behind the rest. */
const READ_AHEAD = 10;
/** The heap that waiting messages may take, where `messageBytes` is lower. */
const MIN_HEAP_BYTES = 32 * 2 ** 20;

/** The requests and events that wait for their handlers, in order. */
export class Inbox {
  readonly #limits: Limits;
  readonly #frames = new Queue<Frame>();
  /** The requests whose callers still want an answer. */
  #wanted: Map<string, Frame> | undefined;
  #withdrawn: Set<Frame> | undefined;
  /** The length of the bodies and headers. */
  #size = 0;
  /** The length of the bodies that are Buffers, which lie outside the heap. */
  #bufferBytes = 0;
  #lastSource: Frame['source'];
  /** About how much of the heap the waiting messages keep in use. */
  heapBytes = 0;
  /** How many frames have left. */
  taken = 0;
  /** A listener sets these two, to follow what its sessions hold and to have them stop reading sooner. */
  onEmpty: () => void = noop;
  isOverShare: (() => boolean) | undefined;

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  get length(): number {
    return this.#frames.length;
  }

  get hasRequests(): boolean {
    return this.#wanted !== undefined && this.#wanted.size > 0;
  }

  /** About how much memory the waiting messages keep in use, in the heap and outside it. */
  get bytes(): number {
    return this.heapBytes + this.#bufferBytes;
  }

  isFull(awaitsReplies: boolean): boolean {
    if (this.length === 0) return false;
    const { inboxMessages, messageBytes } = this.#limits;
    const factor = awaitsReplies ? READ_AHEAD : 1;
    return (
      this.length >= inboxMessages * factor ||
      this.#size >= messageBytes * factor ||
      this.heapBytes >= Math.max(messageBytes, MIN_HEAP_BYTES) * factor ||
      (!awaitsReplies && this.isOverShare?.() === true)
    );
  }

  push(frame: Frame): void {
    this.#count(frame, 1, this.length > 0 && frame.source === this.#lastSource);
    this.#lastSource = frame.source;
    this.#frames.push(frame);
    if (frame.id !== undefined) (this.#wanted ??= new Map()).set(frame.id, frame);
  }

  get first(): Frame | undefined {
    return this.#frames.peek();
  }

  /** Takes the first frame. Gives `undefined` in place of a request that was withdrawn. */
  shift(): Frame | undefined {
    const frame = this.#frames.shift()!;
    this.taken++;
    this.#count(frame, -1, frame.source === this.#frames.peek()?.source);
    if (frame.id !== undefined && this.#wanted!.get(frame.id) === frame) this.#wanted!.delete(frame.id);
    if (this.length === 0) this.onEmpty();
    return this.#withdrawn?.delete(frame) ? undefined : frame;
  }

  /** Keeps a waiting request from being run. Returns whether there was one. */
  withdraw(id: string): boolean {
    const frame = this.#wanted?.get(id);
    if (frame) (this.#withdrawn ??= new Set()).add(frame);
    return this.#wanted?.delete(id) === true;
  }

  /** Drops every message that waits. */
  discard(): void {
    while (this.length > 0) this.shift();
  }

  /** A chunk of input stays in memory for as long as any frame that was cut from it, so it is counted once for all. */
  #count(frame: Frame, sign: 1 | -1, sharesSource: boolean): void {
    const { body, source } = frame;
    if (typeof body !== 'string') this.#bufferBytes += sign * body.length;
    this.heapBytes += sign * (heapBytesOf(frame) + (source && !sharesSource ? source.bytes : 0));
    this.#size += sign * frame.size;
  }
}
