import { Queue } from '../../loops/internal.js';
import type { Frame } from '../wire/frame.js';
import type { Limits } from '../wire/limits.js';

/** A session that awaits replies reads on to this many times its limits, since they may be behind the rest. */
const READ_AHEAD = 10;

/** The requests and events that wait for their handlers, in order. */
export class Inbox {
  readonly #limits: Limits;
  readonly #frames = new Queue<Frame>();
  /** The requests whose callers still want an answer. */
  #wanted: Map<string, Frame> | undefined;
  #withdrawn: Set<Frame> | undefined;
  #bytes = 0;
  /** How many frames have left. */
  taken = 0;

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  get length(): number {
    return this.#frames.length;
  }

  get hasRequests(): boolean {
    return this.#wanted !== undefined && this.#wanted.size > 0;
  }

  isFull(awaitsReplies: boolean): boolean {
    const factor = awaitsReplies ? READ_AHEAD : 1;
    return (
      this.length >= this.#limits.inboxMessages * factor || this.#bytes >= this.#limits.messageBytes * factor
    );
  }

  push(frame: Frame): void {
    this.#frames.push(frame);
    this.#bytes += frame.size;
    if (frame.id !== undefined) (this.#wanted ??= new Map()).set(frame.id, frame);
  }

  /** Takes the first frame. Gives `undefined` in place of a request that was withdrawn. */
  shift(): Frame | undefined {
    const frame = this.#frames.shift()!;
    this.taken++;
    this.#bytes -= frame.size;
    if (frame.id !== undefined && this.#wanted!.get(frame.id) === frame) this.#wanted!.delete(frame.id);
    return this.#withdrawn?.delete(frame) ? undefined : frame;
  }

  /** Keeps a waiting request from being run. Returns whether there was one. */
  withdraw(id: string): boolean {
    const frame = this.#wanted?.get(id);
    if (frame) (this.#withdrawn ??= new Set()).add(frame);
    return this.#wanted?.delete(id) === true;
  }
}
