import { LoopwireError } from '../../loops/index.js';
import { messageOf, printable, show } from '../../loops/internal.js';

const QUIET_MS = 60_000;
const MOST_CAUSES = 16;

/** @internal Reports what goes wrong with Redis: each cause once for an outage, and again each minute that it lasts. */
export class FaultReporter {
  readonly #name: string;
  readonly #onError: (error: unknown) => void;
  /** When each cause was last reported. */
  readonly #reported = new Map<string, number>();

  constructor(name: string, onError: (error: unknown) => void) {
    this.#name = name;
    this.#onError = onError;
  }

  report(fault: unknown): void {
    const error = fault instanceof LoopwireError ? fault : this.unavailable(fault);
    const now = performance.now();
    for (const [cause, at] of this.#reported) if (now - at >= QUIET_MS) this.#reported.delete(cause);
    if (this.#reported.has(error.message) || this.#reported.size >= MOST_CAUSES) return;
    this.#reported.set(error.message, now);
    this.#onError(error);
  }

  /** Ends an outage, so that the causes of the next one are reported at once. */
  clear(): void {
    this.#reported.clear();
  }

  /** The result has no `cause`, because an ioredis error carries its command, which may hold the password or a checkpoint. */
  unavailable(fault: unknown): LoopwireError {
    // Node gives a refused connection to a name with several addresses a code and no message.
    const why = messageOf(fault) || show((fault as { code?: unknown }).code);
    return new LoopwireError(
      'ERR_CLUSTER_UNAVAILABLE',
      `The loop ${show(this.#name)} cannot use Redis: ${printable(why)}. It starts no run until it can, and keeps trying.`,
    );
  }

  lockLost(why: string): LoopwireError {
    return new LoopwireError(
      'ERR_CLUSTER_LOCK_LOST',
      `The loop ${show(this.#name)} lost its lock: ${why}. Its run is cancelled, and an unfinished slot runs again. ` +
        'If Redis was up, the event loop was blocked: yield more often, or raise lockDuration.',
    );
  }
}
