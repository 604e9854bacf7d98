import type { Clock } from '../../../loops/index.js';
import type { Token } from '../../../loops/internal.js';
import { createIoTimer } from './io-timer.js';

/** How long a side is suspected at most, so that one that ignores pings is not passed over for ever. */
const SUSPICION_MS = 30_000;

/** What a `Silence` needs of its session. */
export interface SilenceOwner {
  readonly clock: Clock;
  /** False while the session is closing or has stopped reading. The other side is not to blame for a silence then. */
  isListening(): boolean;
  sendPing(): void;
}

/**
 * Finds out whether the other side of a session is blocked, frozen or cut off. Any input counts as a sign of life.
 * Its pings are not pending requests and its timers are unref'd, so it holds up neither a close nor the process.
 */
export class Silence {
  readonly #owner: SilenceOwner;
  /** Ends each probe that is under way. */
  readonly #probes = new Set<() => void>();
  #suspicion: { readonly until: number; isPinged: boolean } | undefined;
  /** Since when, in epoch milliseconds, a probe has failed with nothing coming after it. */
  failedAt: number | undefined;
  /** Called by each `suspect()`. */
  onSuspect: (() => void) | undefined;

  constructor(owner: SilenceOwner) {
    this.#owner = owner;
  }

  /** There is reason for doubt, such as a request that has timed out. It lasts until the next input. */
  suspect(): void {
    this.#suspicion = { until: this.#owner.clock.monotonic() + SUSPICION_MS, isPinged: false };
    this.onSuspect?.();
  }

  /** Whether the other side is suspected. If so it is sent one ping, whose answer would clear it. */
  check(): boolean {
    if (!this.#suspicion) return false;
    if (this.#owner.clock.monotonic() >= this.#suspicion.until) {
      this.#suspicion = undefined;
      return false;
    }
    if (!this.#suspicion.isPinged) this.#ping();
    return true;
  }

  /** Sends a ping. Gives false only if nothing at all came within the timeout. `signal` ends the wait. */
  probe(timeoutMs: number, signal?: Token): Promise<boolean> {
    const owner = this.#owner;
    if (!owner.isListening() || signal?.isRequested()) return Promise.resolve(true);
    return new Promise((resolve) => {
      const end = (isAlive = true): void => {
        this.#probes.delete(end);
        timer.clear();
        unsubscribe?.();
        if (!isAlive) this.failedAt ??= owner.clock.now();
        resolve(isAlive);
      };
      const timer = createIoTimer(owner.clock, () => end(!owner.isListening()), { unref: true });
      const unsubscribe = signal?.subscribe(() => end());
      timer.set(timeoutMs);
      this.#probes.add(end);
      this.#ping();
    });
  }

  /** Input has come, or the session has closed. Either way no question is left open. */
  end(): void {
    this.#suspicion = this.failedAt = undefined;
    if (this.#probes.size > 0) for (const end of this.#probes) end();
  }

  #ping(): void {
    if (this.#suspicion) this.#suspicion.isPinged = true;
    this.#owner.sendPing();
  }
}
