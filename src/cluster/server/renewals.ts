import type { Lock, LockedAnswer } from './connection.js';
import type { SharedConnection } from './shared-connection.js';

/** Locks are renewed each time that this fraction of their duration has passed. */
const RENEW_AFTER = 1 / 5;
const LOCKS_PER_CALL = 500;
/** @internal The wait before a call that failed is made again. */
export const RETRY_MS = 250;

/** @internal */
export interface HeldLock extends Lock {
  /** Is given each renewal's answer, which may reject. Resolves to whether the server answered. */
  onRenewal(answer: Promise<LockedAnswer>, askedAt: number): Promise<boolean>;
}

/** @internal Renews all the locks of a process together, ahead of the calls that are waiting. */
export class Renewals {
  readonly #locks = new Set<HeldLock>();
  readonly #connection: SharedConnection;
  readonly #intervalMs: number;
  #timer: NodeJS.Timeout | undefined;
  #isRenewing = false;

  constructor(connection: SharedConnection, lockMs: number) {
    this.#connection = connection;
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
    for (let start = 0; start < all.length; start += LOCKS_PER_CALL) {
      const locks = all.slice(start, start + LOCKS_PER_CALL).filter((lock) => this.#locks.has(lock));
      if (locks.length === 0) continue;
      const askedAt = performance.now();
      const answers = this.#connection.current.renew(locks);
      const answered = await Promise.all(
        locks.map((lock, index) => lock.onRenewal(answers[index]!, askedAt)),
      );
      hasFailed ||= answered.includes(false);
    }
    this.#isRenewing = false;
    if (this.#locks.size > 0)
      this.#renewAt(hasFailed ? Math.min(performance.now() + RETRY_MS, nextAt) : nextAt);
  }
}
