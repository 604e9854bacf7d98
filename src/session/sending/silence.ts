import type { Clock } from '../../../loops/index.js';

/** How long a side counts as silent at most, so that one that ignores pings is not passed over for ever. */
const SILENCE_MS = 30_000;

/** What a `Silence` needs of its session. */
export interface SilenceOwner {
  readonly clock: Clock;
  chunksRead(): number;
}

/** The time after a request's timeout in which nothing comes, as when the other side is blocked or frozen. */
export class Silence {
  readonly #owner: SilenceOwner;
  readonly #chunks: number;
  readonly #until: number;
  /** Whether the other side has been sent a ping, whose answer would end the silence. */
  isPinged = false;

  /** It began at the monotonic time `since`, when `chunks` chunks had been read. */
  constructor(owner: SilenceOwner, chunks: number, since: number) {
    this.#owner = owner;
    this.#chunks = chunks;
    this.#until = since + SILENCE_MS;
  }

  get isOver(): boolean {
    return this.#owner.chunksRead() !== this.#chunks || this.#owner.clock.monotonic() >= this.#until;
  }
}
