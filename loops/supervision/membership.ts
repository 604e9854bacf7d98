import { emit, subjectsOf, report } from '../lifecycle/emit.js';
import { CLOCK, HALT, OWNER, PAUSES, REFRESH, SETTINGS, SIGNALS, STOPPING } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import type { RestartPolicy } from './restart.js';
import { ResumableLoop } from '../resumable-loop.js';
import type { Timer } from '../time/clock.js';

/** What a membership needs from its group. */
export interface Supervisor {
  readonly group: Loop;
  /** The policy for this failure, if the member may be restarted. */
  policyFor(error: unknown): RestartPolicy | undefined;
  isBlocked(): boolean;
  onEnded(): void;
  onFailed(error: unknown): void;
}

/** One member during one run of its group: watches it, whoever starts or stops it, and restarts it. */
export class Membership {
  readonly loop: Loop;
  readonly #supervisor: Supervisor;
  readonly #failures: number[] = [];
  readonly #unsubscribe: () => void;
  /** The member's `join()` for its current start. */
  #watched: Promise<void> | undefined;
  /** Resolves once that exit has been dealt with. */
  #exit: Promise<void> | undefined;
  #backoff: Timer | undefined;
  /** Set once the member's own `stop()` has been called. Calling it turns the state `failed` into `stopped`. */
  #markStopped: (() => void) | undefined;

  constructor(loop: Loop, supervisor: Supervisor) {
    this.loop = loop;
    this.#supervisor = supervisor;
    loop[OWNER] = supervisor.group;
    this.#unsubscribe = subjectsOf(loop).states.observe(() => this.#watch());
    this.#watch();
  }

  /** Whether the member runs or waits to be restarted. */
  get isActive(): boolean {
    return this.#exit !== undefined || this.#backoff !== undefined;
  }

  start(): void {
    this.#endBackoff();
    this.loop.start();
    this.#watch();
    if (this.#supervisor.isBlocked()) this.hold();
  }

  /** Passes on the group's hold or pause. */
  hold(): void {
    const { loop } = this;
    if (!(loop instanceof ResumableLoop)) return;
    const hasOwnHold = loop[PAUSES]?.isHeld === true && !loop[PAUSES].isGroupHold;
    loop.hold();
    if (loop[PAUSES]) loop[PAUSES].isGroupHold = !hasOwnHold;
  }

  /** The group's pause has run out. Unlike `resume()`, this ends no wait or hold of the member's own. */
  lift(): void {
    const pauses = this.loop[PAUSES];
    if (!pauses?.isHeld || !pauses.isGroupHold) return;
    pauses.lift();
    this.loop[SIGNALS]?.serve();
    this.loop[REFRESH]();
  }

  /** Resolves when the member has exited. Never rejects: the group's own deadline reports a member that hangs. */
  async stop(graceMs: number): Promise<void> {
    this.#endBackoff();
    this.loop[HALT](graceMs);
    await this.#exit;
  }

  /** The member's own `stop()` was called, so it is not to be restarted. */
  cancelRestart(markStopped: () => void): void {
    this.#watch();
    this.#markStopped = markStopped;
    if (this.#backoff) this.#endWithoutRestart();
  }

  /** Cancels the member's work now. */
  expire(): void {
    this.loop[HALT](0)?.expire();
  }

  release(): void {
    this.#endBackoff();
    this.#unsubscribe();
    this.loop[OWNER] = undefined;
  }

  #watch(): void {
    if (!this.loop.isRunning()) return;
    const joined = this.loop.join();
    if (joined === this.#watched) return;
    this.#watched = joined;
    this.#markStopped = undefined;
    if (this.loop[PAUSES]) this.loop[PAUSES].wasHeld = false;
    this.#endBackoff();
    const leave = (): void => {
      if (this.#watched === joined) this.#exit = undefined;
    };
    this.#exit = joined.then(
      () => (leave(), this.#supervisor.onEnded()),
      (error: unknown) => (leave(), this.#onFailure(error)),
    );
  }

  #onFailure(error: unknown): void {
    const { group } = this.#supervisor;
    const policy = this.#supervisor.policyFor(error);
    // The member would have been restarted had nobody asked for a stop, so its failure does not fail the group.
    if (policy && (this.#markStopped ?? group[STOPPING])) {
      report(this.loop, error);
      return this.#endWithoutRestart();
    }
    const delay = policy?.onFailure(this.#failures, group[CLOCK].monotonic());
    if (delay === undefined) return this.#supervisor.onFailed(error);
    if (!this.loop.isRunning()) {
      this.#backoff = group[CLOCK].createTimer(() => group[STOPPING] ?? this.#restart(), group[SETTINGS]);
      this.#backoff.set(delay);
    }
    report(this.loop, error);
    emit(this.loop, { type: 'restart', attempt: this.#failures.length, delay });
  }

  #restart(): void {
    const wasHeld = this.loop[PAUSES]?.wasHeld;
    this.start();
    if (wasHeld && this.loop instanceof ResumableLoop) this.loop.hold();
  }

  #endWithoutRestart(): void {
    this.#endBackoff();
    if (this.loop.state === 'failed') this.#markStopped?.();
    this.#supervisor.onEnded();
  }

  #endBackoff(): void {
    this.#backoff?.clear();
    this.#backoff = undefined;
  }
}
