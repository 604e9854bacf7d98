import { LoopwireError } from '../../loops/index.js';
import { type ClusterOutage, messageOf, printable, REQUEST, show, type Token } from '../../loops/internal.js';
import { ServerFault } from './server-fault.js';

const REPEAT_AFTER_MS = 60_000;
const MOST_CAUSES = 16;
/** A server that refuses writes still answers reads, so a success ends such an outage only after this long. */
const SETTLE_MS = 1500;
/** All the ways in which a server can be out of reach count as this one cause. */
const UNREACHABLE = 'unreachable';

/** @internal Tells a loop what goes wrong with its server: each cause once, and again each minute that it lasts. */
export class FaultReporter {
  outage: ClusterOutage | undefined;
  readonly #name: string;
  readonly #product: string;
  readonly #onError: (error: unknown) => void;
  /** When each cause was last reported. */
  readonly #reported = new Map<string, number>();
  /** The time from which a success ends the outage. */
  #endsFrom = 0;

  constructor(name: string, product: string, onError: (error: unknown) => void) {
    this.#name = name;
    this.#product = product;
    this.#onError = onError;
  }

  failed(fault: unknown): void {
    const error = this.toError(fault);
    const cause = fault instanceof ServerFault && fault.kind === 'unreachable' ? UNREACHABLE : error.message;
    const now = performance.now();
    this.#endsFrom = cause === UNREACHABLE ? now : now + SETTLE_MS;
    this.outage = { since: this.outage?.since ?? Date.now(), message: error.message };
    for (const [known, at] of this.#reported) if (now - at >= REPEAT_AFTER_MS) this.#reported.delete(known);
    if (this.#reported.has(cause) || this.#reported.size >= MOST_CAUSES) return;
    this.#reported.set(cause, now);
    this.#onError(error);
  }

  succeeded(): void {
    if (!this.outage || performance.now() < this.#endsFrom) return;
    this.outage = undefined;
    this.#reported.delete(UNREACHABLE);
  }

  toError(fault: unknown): LoopwireError {
    if (fault instanceof LoopwireError) return fault;
    return new LoopwireError(
      'ERR_CLUSTER_UNAVAILABLE',
      `The loop ${show(this.#name)} cannot use ${this.#product}: ${printable(messageOf(fault))}. ` +
        'It starts no run until it can, and keeps trying.',
    );
  }

  /** Requests a turn's `lost`, and reports why. */
  lockLost(lost: Token, reason: 'gone' | 'late'): void {
    const why = reason === 'gone' ? `${this.#product} no longer has it` : 'it could not be renewed in time';
    const error = new LoopwireError(
      'ERR_CLUSTER_LOCK_LOST',
      `The loop ${show(this.#name)} lost its lock: ${why}. Its work is cancelled, and what is unfinished runs again. ` +
        `If ${this.#product} was up, the event loop was blocked: yield more often, or raise lockDuration.`,
    );
    lost[REQUEST](error);
    this.#onError(error);
  }
}
