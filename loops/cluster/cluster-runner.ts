import { CompositeCancellation } from '../cancellation/sources.js';
import type { Cancellation } from '../cancellation/token.js';
import { invalidArgument } from '../support/errors.js';
import { inContextOf } from '../lifecycle/context.js';
import { CLOCK } from '../lifecycle/keys.js';
import type { Failure, Loop } from '../loop.js';
import { freePlace } from '../runs/places.js';
import type { RunOutcome } from '../runs/run-outcome.js';
import { LoopRun } from '../runs/run.js';
import { Runner, type RunnerOptions } from '../runs/runner.js';
import { noop } from '../support/deferred.js';
import type { ClusterRecord, ClusterRun } from './cluster.js';
import { ClusterEntry } from './members.js';
import type { SharedTimetable } from './shared-timetable.js';

/** @internal Runs under a cluster's turn. A fault of the cluster can cancel a run, but fails neither it nor the loop. */
export class ClusterRunner extends Runner {
  readonly #loop: Loop;
  readonly #timetable: SharedTimetable;
  readonly #entry: ClusterEntry;
  /** When the run in flight began, once its callback is to be called. */
  #startedAt: number | undefined;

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
    this.#entry = new ClusterEntry(loop, timetable.cluster, timetable.recordName ?? loop.name, 'scheduled');
  }

  override get storage(): ClusterEntry {
    return this.#entry;
  }

  override get isAwaitingCluster(): boolean {
    return this.journal.isWriting;
  }

  /** The record belongs to all processes. This one's schedule reaches it with its next turn. */
  override noteReschedule(): void {}

  override open(wake: () => void): undefined {
    this.#timetable.join(this.#loop, this.#entry.join(), wake);
    this.#timetable.begin(this.#loop[CLOCK].now());
  }

  override async close(failure: Failure | undefined): Promise<Failure | undefined> {
    // A stuck run is still at work, so its turn is not released: it lapses with the lock.
    await this.#timetable.holder.leave(!this.attempts.stuck);
    // A read that was answered just as the loop ended may have asked for a place.
    freePlace(this.#loop);
    return failure;
  }

  protected override get interruption(): Cancellation {
    return new CompositeCancellation(this.#loop.cancellation, this.#timetable.holder.turn!.lost);
  }

  protected override async perform(...args: Parameters<Runner['perform']>): Promise<RunOutcome> {
    const [run] = args;
    const { lost } = this.#timetable.holder.turn!;
    const unsubscribe = lost.subscribe((error) => inContextOf(this.#loop, () => LoopRun.cancel(run, error)));
    LoopRun.checkWhenAsked(run, lost);
    this.#startedAt = this.#loop[CLOCK].now();
    this.#noteRun('running');
    try {
      const outcome = await super.perform(...args);
      if (outcome.kind === 'cancelled') this.#noteRun('cancelled');
      return outcome;
    } finally {
      unsubscribe();
    }
  }

  protected override async commit(outcome: RunOutcome, slot: number | undefined): Promise<RunOutcome> {
    this.#noteRun(outcome.kind === 'failed' ? 'failed' : 'done');
    await this.writeEnd(slot).catch(noop);
    this.#timetable.releaseUnlessDue(this.#loop[CLOCK].now());
    return outcome;
  }

  /** Stores what other processes show as the last run. The journal merges it with the write that follows. */
  #noteRun(outcome: ClusterRun['outcome']): void {
    const now = this.#loop[CLOCK].now();
    const startedAt = this.#startedAt ?? now;
    const isOver = outcome !== 'running';
    if (isOver) this.#startedAt = undefined;
    const { process } = this.#timetable.holder.member;
    const change: ClusterRecord = {
      lastRun: {
        startedAt,
        duration: isOver ? Math.max(now - startedAt, 0) : undefined,
        outcome,
        ...process,
      },
    };
    this.journal.write(change).catch(noop);
  }
}
