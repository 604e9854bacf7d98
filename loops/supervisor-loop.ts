import { BLOCK, PAUSES, RECEIVE, SIGNAL_MEMBERS, STOPPING, SUPERVISOR } from './lifecycle/keys.js';
import { liftHold, passHold, ResumableLoop } from './resumable-loop.js';
import { ServiceLoop } from './service-loop.js';
import { ResumableSignalLoop, SignalLoop } from './signal-loop.js';
import type { Supervisor } from './supervision/supervisor.js';
import { together } from './support/channel.js';

/** What `LoopGroup` and `LoopSet` share: they pass holds, resumes and signals on to their members. */
export abstract class SupervisorLoop extends ServiceLoop {
  /** @internal */
  abstract readonly [SUPERVISOR]: Supervisor;
  /** True during `resume()`, which wakes the members, whereas the end of a pause only lifts the owner's hold. */
  #isResuming = false;
  /** Signals that came before the body had taken the members over. */
  #early: unknown[] | undefined;

  override start(): boolean {
    if (!this.isRunning()) this.#early = [];
    return super.start();
  }

  /** Holds every member, also those that were resumed one by one since the last hold. */
  override hold(): void {
    const wasBlocked = this[PAUSES]?.isBlocking;
    super.hold();
    if (wasBlocked) this[BLOCK](true);
  }

  /** Resumes every member, whether or not it was this loop that held it. */
  override resume(): Promise<void> {
    return together(() => {
      this.#isResuming = true;
      if (!this[PAUSES]?.isBlocking && !this[STOPPING]) this[BLOCK](false);
      const resumed = super.resume();
      this.#isResuming = false;
      return resumed;
    });
  }

  /** @internal The body calls this once it has taken the members over. Signals are kept until then. */
  [SIGNAL_MEMBERS](): void {
    const early = this.#early ?? [];
    this.#early = undefined;
    together(() => early.forEach((value) => this[RECEIVE](value)));
  }

  /** @internal */
  override [BLOCK](isBlocked: boolean): void {
    const isResuming = this.#isResuming;
    this[SUPERVISOR].tellAll(({ loop }) => {
      if (isBlocked) passHold(loop);
      else if (!isResuming) liftHold(loop);
      else if (loop instanceof ResumableLoop) void loop.resume();
    });
  }

  /** @internal */
  override [RECEIVE](value: unknown): void {
    if (this.#early) {
      this.#early.push(value);
      return;
    }
    this[SUPERVISOR].tellAll(({ loop }) => {
      if (loop instanceof SignalLoop || loop instanceof ResumableSignalLoop) loop.signal(value);
    });
  }
}
