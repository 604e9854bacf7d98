import { DateTime } from 'luxon';
import { type CancelRequest, type Cancellation, POLL, REQUEST, Token } from '../cancellation/token.js';
import { type Failure, LoopwireError } from '../support/errors.js';
import { RUNNER } from '../lifecycle/keys.js';
import { runEnded, type StepKeeper, TrySteps } from '../steps/try-steps.js';
import { type Deferred, noop } from '../support/deferred.js';
import { copyCheckpoint } from '../records/checkpoint.js';

/** One run of a callback loop. `C` is the type of its checkpoint, which nothing checks when it is read back. */
export interface Run<C = unknown> {
  /** From 1 after each `start()`. */
  readonly count: number;
  /** From 1. Higher only with the `retry` option. */
  readonly attempt: number;
  /** With the `maxRepeats` option: how often in a row a crash has cut this slot short with no new checkpoint or step. */
  readonly repeats?: number;
  /** The slot that this run is for, without jitter. For a run off the schedule, the time it began. */
  readonly scheduledAt: DateTime;
  /** Requested at the run's `timeout`, when the grace of a `stop()` runs out, or when its cluster's lock is lost. */
  readonly cancellation: Cancellation;
  /** The signal that started this run, if one did. */
  readonly payload: unknown;
  /** A copy of the last value saved by this run or an earlier one. */
  readonly checkpoint: C | undefined;
  /**
   * Keeps a JSON value as the checkpoint: in the loop's store or cluster, else in memory. Resolves once it is
   * safe. If it rejects, the run counts as failed even when the callback goes on.
   */
  save(value: C | undefined): Promise<void>;
}

/**
 * The callback of a loop `L`, which returns `R` and saves checkpoints of the type `C`. It may be async. If it
 * returns an Observable, the run subscribes and lasts until that completes, fails or is cancelled.
 */
export type LoopCallback<L, R = unknown, C = unknown> = (this: L, loop: L, run: Run<C>) => R | PromiseLike<R>;

/** @internal What a run needs from its loop. */
export interface RunEnvironment {
  readonly zone: string | undefined;
  readonly checkpoint: unknown;
  save(value: unknown): Promise<void>;
  /** Where one try keeps its steps. */
  keepSteps(run: object, slot: number | undefined): StepKeeper;
}

/** @internal A run whose callback is still to be called. */
export interface StartedRun {
  readonly run: LoopRun;
  /** `undefined` for a run off the schedule. */
  readonly slot: number | undefined;
  /** The promise of the `runNow()` that asked for it. */
  readonly asked: Deferred | undefined;
}

/** Calls `check` whenever it is asked, which may request it. */
class CheckedToken extends Token {
  readonly #check: () => void;

  constructor(check: () => void) {
    super();
    this.#check = check;
  }

  override [POLL](): CancelRequest | undefined {
    this.#check();
    return super[POLL]();
  }
}

/** What one try has asked for. Most ask for nothing. */
interface TryParts {
  token?: Token;
  saves?: Promise<Failure | undefined>;
  checkpoint?: { readonly saved: unknown; readonly copy: unknown };
  steps?: TrySteps;
}

/** @internal The `Run` that a callback gets. Its costly parts are made on first use, so that a tick stays cheap. */
export class LoopRun implements Run {
  readonly count: number;
  readonly payload: unknown;
  attempt = 1;
  declare repeats?: number;
  readonly #at: number;
  readonly #hasSlot: boolean;
  readonly #loop: { readonly [RUNNER]: RunEnvironment };
  #check: (() => void) | undefined;
  #parts: TryParts | undefined;
  #stage: 'calling' | 'called' | 'over' = 'calling';

  constructor(
    loop: { readonly [RUNNER]: RunEnvironment },
    count: number,
    at: number,
    payload: unknown,
    hasSlot: boolean,
  ) {
    this.count = count;
    this.#hasSlot = hasSlot;
    this.#at = at;
    this.payload = payload;
    this.#loop = loop;
  }

  get scheduledAt(): DateTime {
    return DateTime.fromMillis(this.#at, { zone: this.#loop[RUNNER].zone });
  }

  get cancellation(): Token {
    return ((this.#parts ??= {}).token ??= this.#check ? new CheckedToken(this.#check) : new Token());
  }

  // The callback gets a copy. Otherwise a change that it never saved would reach the store with the next write.
  get checkpoint(): unknown {
    const saved = this.#loop[RUNNER].checkpoint;
    const parts = (this.#parts ??= {});
    if (parts.checkpoint?.saved !== saved) parts.checkpoint = { saved, copy: copyCheckpoint(saved) };
    return parts.checkpoint?.copy;
  }

  // A getter, so that `save` can be destructured.
  get save(): (value: unknown) => Promise<void> {
    return (value) => {
      if (this.#stage === 'over') {
        const message = 'This run has ended and can save no checkpoint. Await save() inside the callback.';
        return Promise.reject(new LoopwireError('ERR_RUN_ENDED', message));
      }
      const parts = (this.#parts ??= {});
      const earlier = parts.saves;
      const saved = this.#loop[RUNNER].save(value);
      const outcome = saved.then(noop, (error: unknown) => ({ error })) as Promise<Failure | undefined>;
      parts.saves = outcome.then(async (failure) => (await earlier) ?? failure);
      return saved;
    };
  }

  /** Resolves when this attempt's saves have ended, with the first that failed. */
  static savesOf(run: LoopRun): Promise<Failure | undefined> | undefined {
    return run.#parts?.saves;
  }

  /** The steps of this attempt, if it has begun any. */
  static stepsOf(run: LoopRun): TrySteps | undefined {
    return run.#parts?.steps;
  }

  /** As `stepsOf`, for a step that is about to begin. */
  static stepsFor(run: LoopRun): TrySteps {
    const parts = (run.#parts ??= {});
    if (run.#stage === 'over' || (run.#stage === 'called' && !parts.steps)) throw runEnded();
    const slot = run.#hasSlot ? run.#at : undefined;
    return (parts.steps ??= new TrySteps(run.#loop[RUNNER].keepSteps(run, slot), run.cancellation));
  }

  /** This attempt's callback has ended. */
  static endCall(run: LoopRun): void {
    if (run.#stage === 'calling') run.#stage = 'called';
  }

  /**
   * Asks `source`, which goes by the clock and cancels this run, whenever the callback asks its own cancellation. So
   * a callback that has blocked the process learns of a lost lock, and one that has ended without asking is done.
   */
  static checkWhenAsked(run: LoopRun, source: Cancellation): void {
    run.#check = () => run.#stage === 'calling' && source.isRequested();
  }

  static cancel(run: LoopRun, reason: unknown): void {
    if (run.#stage !== 'over') run.cancellation[REQUEST](reason);
  }

  /** Prepares the run for its next attempt. */
  static renew(run: LoopRun): void {
    run.attempt++;
    run.#parts = undefined;
    run.#stage = 'calling';
  }

  static end(run: LoopRun): void {
    run.#stage = 'over';
  }
}
