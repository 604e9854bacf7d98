import { CompositeCancellation } from '../cancellation/sources.js';
import type { Cancellation } from '../cancellation/token.js';
import { invalidArgument } from '../support/errors.js';
import { CLOCK } from '../lifecycle/keys.js';
import type { Failure, Loop } from '../loop.js';
import type { RunOutcome } from '../runs/run-outcome.js';
import { LoopRun } from '../runs/run.js';
import { Runner, type RunnerOptions } from '../runs/runner.js';
import { noop } from '../support/deferred.js';
import type { SharedTimetable } from './shared-timetable.js';

/** @internal Runs under a cluster's turn. A fault of the cluster can cancel a run, but fails neither it nor the loop. */
export class ClusterRunner extends Runner {
  readonly #loop: Loop;
  readonly #timetable: SharedTimetable;

  constructor(loop: Loop, timetable: SharedTimetable, options: RunnerOptions) {
    super(loop, timetable, options, timetable.journal);
    if (options.store !== undefined)
      throw invalidArgument(
        "A loop takes a store or a cluster, not both: the cluster keeps the loop's record.",
      );
    if (options.unref)
      throw invalidArgument('A loop with a cluster cannot be unref: its connection keeps the process alive.');
    this.#loop = loop;
    this.#timetable = timetable;
  }

  override get isAwaitingCluster(): boolean {
    return this.journal.isWriting;
  }

  /** The record belongs to all processes. This one's schedule reaches it with its next turn. */
  override noteReschedule(): void {}

  override open(wake: () => void): undefined {
    this.#timetable.join(this.#loop, wake);
    this.#timetable.begin(this.#loop[CLOCK].now());
  }

  override async close(failure: Failure | undefined): Promise<Failure | undefined> {
    // A stuck run is still at work, so its turn is not released: it lapses with the lock.
    await this.#timetable.holder.leave(!this.attempts.stuck);
    return failure;
  }

  protected override get interruption(): Cancellation {
    return new CompositeCancellation(this.#loop.cancellation, this.#timetable.holder.turn!.lost);
  }

  protected override perform(...args: Parameters<Runner['perform']>): Promise<RunOutcome> {
    const unsubscribe = this.#timetable.holder.turn!.lost.subscribe((error) =>
      LoopRun.cancel(args[0], error),
    );
    return super.perform(...args).finally(unsubscribe);
  }

  protected override async commit(outcome: RunOutcome, slot: number | undefined): Promise<RunOutcome> {
    await this.writeEnd(slot).catch(noop);
    this.#timetable.releaseUnlessDue(this.#loop[CLOCK].now());
    return outcome;
  }
}
