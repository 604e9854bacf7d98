import { REQUEST, Token } from '../cancellation/token.js';
import { show, showSome, TimeoutError } from '../support/errors.js';
import { report } from './emit.js';
import { CLOCK, MEMBERS, OWNER, STOPPING } from './keys.js';
import type { Loop } from '../loop.js';
import { Deferred } from '../support/deferred.js';
import type { Timer } from '../time/clock.js';
import { showMillis } from '../time/duration.js';

/** How long a loop has to exit once its grace has run out and its work is cancelled. */
export const EXIT_WITHIN_MS = 1000;

/** How long past the grace a program that was reached late may live, and a resource waits for later members. */
export const PAST_GRACE_MS = 750;

/** A timer can fire this much early, so less than this of a grace is none. */
const TIMER_SLACK_MS = 1;

/** The stop that a loop's next one is part of, for a group that stops its dependents without being stopped itself. */
export const outerStops = new WeakMap<Loop, Stopping>();

/** One stop of one loop, with its deadline. It is also the reason with which the loop's cancellation is requested. */
export class Stopping {
  readonly #loop: Loop;
  readonly #timer: Timer;
  readonly #began: number;
  readonly #expired = new Token();
  #deadline = Infinity;
  #hadGrace = false;
  #ended: Deferred | undefined;
  #overdue: TimeoutError | undefined;
  #unfollow: (() => void) | undefined;
  #outer: Stopping | undefined;
  /** When the outer stop came to this loop. Time before that is not held against it. */
  #reachedAt = Infinity;
  /** The stop of the member that has taken the most of this grace, and how much that is. */
  #slowest: { readonly stopping: Stopping; readonly ms: number } | undefined;
  /** When the stop began, in epoch milliseconds. */
  readonly since: number;
  /** Whether others had used up the grace of the loop's group before this stop began. A grace of 0 is not used up. */
  readonly isLate: boolean;
  /** Whether the loop, or a group around it, is stopped only because a member before it has failed. */
  readonly isOfDependent: boolean;
  /** When the loop missed its deadline, in epoch milliseconds. */
  overdueSince: number | undefined;

  constructor(loop: Loop) {
    this.#loop = loop;
    this.since = loop[CLOCK].now();
    this.#began = loop[CLOCK].monotonic();
    this.#timer = loop[CLOCK].createTimer(() =>
      this.#expired.isRequested() ? this.#missDeadline() : this.expire(),
    );
    this.#outer = outerStops.get(loop);
    const { outer } = this;
    this.isLate = outer !== undefined && (outer.isLate || outer.#isUsedUp);
    this.isOfDependent = outerStops.has(loop) || outer?.isOfDependent === true;
  }

  /** The stop that this one is part of, if the loop's group or set is stopping, or is stopping its dependents. */
  get outer(): Stopping | undefined {
    return (this.#outer ??= this.#loop[OWNER]?.[STOPPING]);
  }

  /** The loop that has taken the most of the outermost grace, as deep in the tree as one loop explains that. */
  get slowest(): { readonly loop: Loop; readonly ms: number } | undefined {
    if (this.outer) return this.outer.slowest;
    let slowest = this.#slowest;
    while (slowest) {
      const inner = slowest.stopping.#slowest;
      if (!inner || inner.ms < slowest.ms / 2) return { loop: slowest.stopping.#loop, ms: slowest.ms };
      slowest = inner;
    }
    return undefined;
  }

  get message(): string {
    return `the loop ${show(this.#loop.toString())} is stopping`;
  }

  /** Requested when the grace has run out. */
  get expired(): Token {
    return this.#expired;
  }

  /** What is left of the grace, for nested loops to inherit. */
  get graceLeft(): number {
    return Math.max(0, this.#deadline - this.#loop[CLOCK].monotonic());
  }

  /** How long ago the grace ran out, or 0. */
  get msPastGrace(): number {
    return Math.max(0, this.#loop[CLOCK].monotonic() - this.#deadline);
  }

  /** The promise of `stop()`. */
  get ended(): Promise<void> {
    this.#ended ??= new Deferred();
    if (this.#overdue) this.#ended.reject(this.#overdue);
    return this.#ended.promise;
  }

  /** Brings the deadline forward to `graceMs` from now. A later deadline is ignored. */
  limit(graceMs: number): void {
    const deadline = this.#loop[CLOCK].monotonic() + graceMs;
    if (deadline >= this.#deadline || this.#expired.isRequested()) return;
    this.#deadline = deadline;
    this.#hadGrace ||= graceMs > 0;
    this.#timer.set(graceMs);
  }

  /** The outer stop waits for this loop from now on. */
  markReached(): void {
    this.#reachedAt = Math.min(this.#reachedAt, this.#loop[CLOCK].monotonic());
  }

  /** Ends this grace when that of an outer loop ends, even if a second `stop()` has shortened that one. */
  follow(outer: Stopping): void {
    this.#unfollow = outer.expired.subscribe(() => this.expire());
  }

  /** Ends the grace now. */
  expire(): void {
    if (this.#expired.isRequested()) return;
    this.#deadline = this.#loop[CLOCK].monotonic();
    this.#timer.set(EXIT_WITHIN_MS);
    this.#noteTimeTaken();
    this.#expired[REQUEST](`${this.message} and its grace has run out`);
  }

  /** The body has exited. */
  finish(): void {
    this.#timer.clear();
    this.#unfollow?.();
    this.#noteTimeTaken();
    this.#ended?.resolve();
  }

  get #isUsedUp(): boolean {
    return this.#hadGrace && this.graceLeft < TIMER_SLACK_MS;
  }

  #noteTimeTaken(): void {
    const { outer } = this;
    if (!outer) return;
    const ms = Math.min(this.#loop[CLOCK].monotonic(), outer.#deadline) - this.#reachedAt;
    if (ms > (outer.#slowest?.ms ?? 0)) outer.#slowest = { stopping: this, ms };
    outer.#noteTimeTaken();
  }

  #missDeadline(): void {
    const loop = this.#loop;
    const stuck = stillRunning(loop).filter((name) => name !== loop.toString());
    const error = new TimeoutError(
      `The loop ${show(loop.toString())} did not stop within ${showMillis(loop[CLOCK].monotonic() - this.#began)}` +
        `${stuck.length > 0 ? ` (still running: ${showSome(stuck, show)})` : ''}. Likely causes: it awaits ` +
        'something that ignores its cancellation, it catches CancelledError and goes on, or it awaits its own stop().',
    );
    this.#overdue = error;
    this.overdueSince = loop[CLOCK].now();
    if (this.#ended) this.#ended.reject(error);
    // An owner that is stopping names this loop in its own error.
    else if (!this.outer) report(loop, error);
  }
}

/** The paths of the innermost loops that have not exited. */
function stillRunning(loop: Loop): string[] {
  if (!loop.isRunning()) return [];
  const inner = loop[MEMBERS]().flatMap(stillRunning);
  return inner.length > 0 ? inner.map((name) => `${loop.toString()}/${name}`) : [loop.toString()];
}
