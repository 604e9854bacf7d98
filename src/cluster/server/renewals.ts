/** Locks are renewed each time that this fraction of their duration has passed. */
const RENEW_AFTER = 1 / 5;
const RENEWALS_AT_ONCE = 500;
/** @internal The wait before a call that failed is made again. */
export const RETRY_MS = 250;

/** @internal */
export interface HeldLock {
  /** Resolves to whether the server answered. */
  renew(): Promise<boolean>;
}

/** @internal Renews all the locks of a process together, on one timer. */
export class Renewals {
  readonly #locks = new Set<HeldLock>();
  readonly #intervalMs: number;
  #timer: NodeJS.Timeout | undefined;
  #isRenewing = false;

  constructor(lockMs: number) {
    this.#intervalMs = lockMs * RENEW_AFTER;
  }

  /** `askedAt` is when the lock was asked for, by `performance.now()`. */
  add(lock: HeldLock, askedAt: number): void {
    this.#locks.add(lock);
    if (this.#locks.size === 1 && !this.#isRenewing) this.#renewAt(askedAt + this.#intervalMs);
  }

  delete(lock: HeldLock): void {
    this.#locks.delete(lock);
    if (this.#locks.size === 0) clearTimeout(this.#timer);
  }

  #renewAt(time: number): void {
    this.#timer = setTimeout(() => void this.#renewAll(), Math.max(time - performance.now(), 0));
  }

  async #renewAll(): Promise<void> {
    this.#isRenewing = true;
    const all = [...this.#locks];
    const nextAt = performance.now() + this.#intervalMs;
    let hasFailed = false;
    for (let start = 0; start < all.length; start += RENEWALS_AT_ONCE) {
      const locks = all.slice(start, start + RENEWALS_AT_ONCE).filter((lock) => this.#locks.has(lock));
      const answered = await Promise.all(locks.map((lock) => lock.renew()));
      hasFailed ||= answered.includes(false);
    }
    this.#isRenewing = false;
    if (this.#locks.size > 0)
      this.#renewAt(hasFailed ? Math.min(performance.now() + RETRY_MS, nextAt) : nextAt);
  }
}
