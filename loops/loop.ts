/// <reference lib="esnext.disposable" preserve="true" />
import { DateTime } from 'luxon';
import type { InteropObservable, Observable } from 'rxjs';
import { type Cancellation, REQUEST, Token } from './cancellation/token.js';
import { type AsyncContext, currentContext } from './support/async-context.js';
import {
  type CancelledError,
  type Failure,
  invalidArgument,
  isCancellation,
  show,
} from './support/errors.js';
import { inContextOf } from './lifecycle/context.js';
import type { LoopEvent, LoopState, LoopStatus } from './lifecycle/events.js';
import { emitState, type LoopSubjects, subjectsOf, report } from './lifecycle/emit.js';
import {
  BODY_RUNS,
  CLOCK,
  CONTEXT,
  ENDED_AT,
  ENTER,
  EXIT,
  FAIL,
  FAILURE,
  HALT,
  HAS_CANCELLATION,
  HAS_SEEN_STOP,
  HOLDS_BACK,
  IS_READY,
  LAUNCH,
  MEMBERS,
  MEMBERSHIP,
  NEXT_RUN,
  OWNER,
  PAUSES,
  PLACE,
  REFRESH,
  RUN_LIMIT,
  SETTINGS,
  SIGNALS,
  STARTS_AT_ONCE,
  STARTUP,
  STATS,
  STEPS,
  STOPPING,
  SUBJECTS,
} from './lifecycle/keys.js';
import { requireOptions } from './support/options.js';
import {
  type LoopOptions,
  type Settings,
  Stats,
  type StopOptions,
  toGrace,
  toSettings,
} from './lifecycle/settings.js';
import {
  announceEnd,
  announceReadiness,
  isReady,
  type MembershipLink,
  memberships,
} from './lifecycle/readiness.js';
import { toStatus, toWaits } from './lifecycle/status.js';
import type { LoopStorage } from './records/storage.js';
import type { Place, RunLimit } from './runs/places.js';
import type { Finding } from './supervision/health-hooks.js';
import type { Startup } from './supervision/startup.js';
import { Stopping } from './lifecycle/stopping.js';
import { together } from './support/channel.js';
import { Deferred, isThenable } from './support/deferred.js';
import { type Clock, toClock } from './time/clock.js';
import type { Pauses } from './lifecycle/pauses.js';
import type { Signals } from './lifecycle/signals.js';

/** @internal */
export type { Failure };

/** @internal What a loop needs of the runs that its body performs with `performRun`. */
export interface BodyRunsLink {
  /** Whether the current start has performed a run. Its body then no longer counts as one. */
  hasRun: boolean;
  readonly storage: LoopStorage | undefined;
  /** Set while a try goes on past its timeout. */
  readonly overdue: Finding | undefined;
  /** Waits for the runs and closes their store. Never rejects: it gives the failure with which the loop ends. */
  close(failure: Failure | undefined): Promise<Failure | undefined>;
}

/** What belongs to a single start. It is made on first use, since many loops need none of it until they end. */
interface PerStart {
  token?: Token;
  exit?: Deferred;
  failure?: Failure;
  endedAt?: number;
  hasSeenStop?: boolean;
  unsubscribe?: () => void;
}

/** A hook that is typed as returning nothing may be async all the same. */
function onRejection(result: unknown, handle: (error: unknown) => void): void {
  if (isThenable(result)) result.then(undefined, handle);
}

/**
 * Anything that keeps running. Extend it and write `loop()`. In a subclass's constructor, unknown options are let
 * through. A hook that throws fails the loop. A loop that waits with no timer, as in a hold, does not keep the process
 * alive by itself.
 *
 * @example
 * ```ts
 * import { delay, graceEnded, Loop } from 'loopwire';
 *
 * class Registration extends Loop {
 *   protected async loop(): Promise<void> {
 *     const url = 'http://localhost:8500/services/api';
 *     await fetch(url, { method: 'PUT', signal: this.cancellation.signal });
 *     try {
 *       await delay(Infinity, { signal: this.cancellation });
 *     } finally {
 *       await fetch(url, { method: 'DELETE', signal: graceEnded(this).signal });
 *     }
 *   }
 * }
 * ```
 */
export abstract class Loop {
  readonly name: string;

  // State that the loop shares with its parts and its subclasses.

  /** @internal */
  readonly [CLOCK]: Clock;
  /** @internal The asynchronous context of the current start, which all of the loop's work has. */
  [CONTEXT]: AsyncContext | undefined;
  /** @internal */
  [SETTINGS]: Settings;
  /** @internal */
  readonly [STATS] = new Stats();
  /** @internal The running loop that this one belongs to. Events go on to it. */
  [OWNER]: Loop | undefined;
  /** @internal Only a loop that has a `startTimeout` defines this. */
  declare readonly [STARTUP]?: Startup;
  /** @internal Set from the request to stop until the body exits. */
  [STOPPING]: Stopping | undefined;
  /** @internal SUBJECTS, PAUSES and SIGNALS are each made on first use. */
  [SUBJECTS]: LoopSubjects | undefined;
  /** @internal */
  [PAUSES]: Pauses | undefined;
  /** @internal */
  [SIGNALS]: Signals | undefined;
  /** @internal This and the next three exist only on loops that need them. */
  declare [BODY_RUNS]?: BodyRunsLink;
  /** @internal The `runsAtOnce` of a group or a set. */
  declare [RUN_LIMIT]?: RunLimit;
  /** @internal The place under `runsAtOnce` that a run has or waits for. */
  declare [PLACE]?: Place;
  /** @internal The names of the steps under way. */
  declare [STEPS]?: Set<string>;
  #state: LoopState = 'idle';
  #perStart: PerStart | undefined;

  /** @internal Its place in OWNER, if that is a group or a set. */
  get [MEMBERSHIP](): MembershipLink | undefined {
    return this[OWNER] && memberships.get(this);
  }

  /** @internal What the current or last start has failed with. */
  get [FAILURE](): Failure | undefined {
    return this.#perStart?.failure;
  }

  /** @internal When the body exited, in epoch milliseconds, unless the loop has been started again. */
  get [ENDED_AT](): number | undefined {
    return this.#perStart?.endedAt;
  }

  /** @internal Whether `cancellation` has been read in this start. If not, a stop has ended none of the body's waits. */
  get [HAS_CANCELLATION](): boolean {
    return this.#perStart?.token !== undefined;
  }

  /** @internal Whether `cancellation` has been read since it was requested, as every wait that a stop rejects does. */
  get [HAS_SEEN_STOP](): boolean {
    return this.#perStart?.hasSeenStop === true;
  }

  constructor(options: LoopOptions = {}) {
    this.name = requireOptions(options, 'A loop').name ?? (new.target.name || 'Loop');
    if (typeof this.name !== 'string' || this.name === '') {
      throw invalidArgument(`A loop's name must be text that is not empty, not ${show(this.name)}.`);
    }
    this[CLOCK] = toClock(options.clock);
    this[SETTINGS] = toSettings(options);
  }

  /** The body, run once for each `start()`. If it throws, the loop has failed. */
  protected abstract loop(): void | Promise<void>;

  /** Called before the body, and not awaited. An override need not call `super`. */
  protected startedLoop(): void {}

  /** Called after the body, just before the state becomes `stopped` or `failed`, and not awaited. */
  protected exitedLoop(): void {}

  get state(): LoopState {
    return this.#state;
  }

  /** The current state, then each change. */
  get state$(): Observable<LoopState> {
    return subjectsOf(this).states.values$;
  }

  /**
   * What happens in this loop and its members. While it has a subscriber, survived errors are not printed. It never
   * completes. A subscriber may call the loop, and the others still see the events in order.
   */
  get events$(): Observable<LoopEvent> {
    return subjectsOf(this).events.values$;
  }

  /** Fresh for each start. Requested by `stop()`, or else when the body exits. RxJS's `takeUntil` takes it. */
  get cancellation(): Cancellation & InteropObservable<CancelledError> {
    const perStart = (this.#perStart ??= {});
    perStart.token ??= new Token();
    if (this.#state !== 'idle' && (this[STOPPING] || !this.isRunning())) {
      perStart.hasSeenStop = true;
      this.#cancel();
    }
    return perStart.token;
  }

  /** True from `start()` until the body has exited, so also while paused, held or stopping. */
  isRunning(): boolean {
    return this.#state !== 'idle' && this.#state !== 'stopped' && this.#state !== 'failed';
  }

  /** Runs the body up to its first `await`. Returns false, and does nothing, if the loop is running. */
  start(): boolean {
    if (this.isRunning()) return false;
    if (this.#state !== 'idle') this.#perStart = undefined;
    this[CONTEXT] = currentContext();
    this[STARTUP]?.begin();
    this.#setState('running');
    const { signal } = this[SETTINGS];
    if (signal) {
      (this.#perStart ??= {}).unsubscribe = signal.subscribe(({ cause }) =>
        cause instanceof Stopping ? this[HALT](cause.graceLeft)?.follow(cause) : this[HALT](),
      );
    }
    try {
      onRejection(this.startedLoop(), (error) => this[FAIL](error));
    } catch (error) {
      this[FAIL](error);
    }
    // A loop that was stopped while it started skips its body, unless the body has running members to stop.
    if (this[STOPPING] && !this[MEMBERS]().some((member) => member.isRunning()))
      void Promise.resolve().then(() => this[EXIT]());
    else this[LAUNCH]();
    announceReadiness(this);
    return true;
  }

  /**
   * Ends waiting at once, gives work in flight its grace, and resolves when the body has exited. Rejects with
   * `TimeoutError` if it has not 1 s after the grace, and never with the body's error. A repeated call can
   * only shorten the grace. From inside the loop, call it without awaiting or returning it.
   */
  stop(options: StopOptions = {}): Promise<void> {
    const graceMs = toGrace(options);
    announceEnd(this, true);
    this[MEMBERSHIP]?.onStop(() => this.#setState('stopped'));
    return this[HALT](graceMs)?.ended ?? Promise.resolve();
  }

  /** Resolves when the body exits, or rejects with its error. For a loop that is not running, gives its last exit. */
  join(): Promise<void> {
    if (this.isRunning()) return ((this.#perStart ??= {}).exit ??= new Deferred()).promise;
    return this.#perStart?.exit?.promise ?? Promise.resolve();
  }

  status(): LoopStatus {
    const state = this.#state;
    const nextRun = state === 'paused' ? this[NEXT_RUN]() : undefined;
    const status = toStatus({ name: this.toString(), state, ready: isReady(this), nextRun }, this[STATS]);
    return Object.assign(status, toWaits(this[PAUSES]?.suspension, this[STEPS], this[PLACE]?.isQueued));
  }

  /** The name. */
  toString(): string {
    return this.name;
  }

  /** Stops the loop at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  // Transitions. An override must call `super`. The order of the calls is in lifecycle/keys.ts.

  /** @internal Stops the loop as `stop()` does. If nobody awaits the stop, a missed deadline is an error event. */
  [HALT](graceMs?: number): Stopping | undefined {
    if (!this.isRunning()) return undefined;
    const known = this[STOPPING];
    if (known && graceMs === undefined) return known;
    const stopping = (this[STOPPING] = known ?? new Stopping(this));
    stopping.limit(graceMs ?? this[SETTINGS].graceMs);
    if (known) return known;
    this.#setState('stopping');
    this.#cancel();
    this[SIGNALS]?.cancel();
    this[PAUSES]?.cancel();
    this[REFRESH]();
    announceReadiness(this);
    announceEnd(this);
    return stopping;
  }

  /** @internal Stops the loop, which will end as failed. */
  [FAIL](error: unknown): void {
    if (!this.isRunning()) return report(this, error);
    this.#recordFailure(error);
    this[HALT]();
  }

  /** @internal The body has ended. */
  [EXIT](failure?: Failure): void {
    if (failure) this.#recordFailure(failure.error);
    try {
      const result = inContextOf(this, () => this.exitedLoop());
      onRejection(result, (error) => report(this, error));
    } catch (error) {
      this.#recordFailure(error);
    }
    this.#perStart?.unsubscribe?.();
    // Pending waits are rejected by the cancellation, so they must subscribe before it is requested.
    this[SIGNALS]?.cancel();
    this.#cancel();
    // Subscribers are held back until the state is final. A pause or signal of theirs would reach the next start.
    together(() => this.#finish());
  }

  /** @internal Moves between the states of a loop that is running and not stopping. */
  [ENTER](state: 'running' | 'paused' | 'held'): void {
    if (state !== this.#state && !this[STOPPING] && this.isRunning()) this.#setState(state);
  }

  // Hooks. A subclass may replace them.

  /** @internal Begins the work, and arranges for EXIT to be called later. `isRun` counts the body as a run. */
  [LAUNCH](isRun = true): void {
    const began = this[CLOCK].monotonic();
    if (isRun) this[STATS].begin(this[CLOCK].now());
    if (this[BODY_RUNS]) this[BODY_RUNS].hasRun = false;
    const exit = (failure?: Failure): void => {
      const isCounted = isRun && !this[BODY_RUNS]?.hasRun;
      if (isCounted) this[STATS].duration = this[CLOCK].monotonic() - began;
      if (isCounted && (failure ?? this.#perStart?.failure)) this[STATS].failures++;
      this[EXIT](failure);
    };
    const end = (failure?: Failure): void => {
      if (failure && this[STOPPING] && isCancellation(failure.error)) failure = undefined;
      if (this[BODY_RUNS]) void this[BODY_RUNS].close(failure).then(exit);
      else exit(failure);
    };
    new Promise<void>((resolve) => resolve(this.loop())).then(
      () => end(),
      (error: unknown) => end({ error }),
    );
  }

  /** @internal Called when a pause, a hold, a signal or a stop has come or gone. */
  [REFRESH](): void {
    const pauses = this[PAUSES];
    const signals = this[SIGNALS];
    const isResting =
      pauses?.isPending === true || signals?.isResting === true || this[PLACE]?.isQueued === true;
    const isHeld = pauses?.isOnHold === true && (isResting || signals?.isAwaited === true);
    if (isResting || isHeld) pauses?.rested();
    this[ENTER](isHeld ? 'held' : isResting ? 'paused' : 'running');
  }

  /** @internal When a paused loop goes on by itself. */
  [NEXT_RUN](): DateTime | undefined {
    const ms = this[PAUSES]?.msLeft ?? Infinity;
    return ms < Infinity ? DateTime.fromMillis(Math.round(this[CLOCK].now() + ms)) : undefined;
  }

  /** @internal The loops that this one owns. */
  [MEMBERS](): readonly Loop[] {
    return [];
  }

  /** @internal Whether a loop that runs and is not stopping is ready. Call `announceReadiness` when it changes. */
  [IS_READY](): boolean {
    return this[STARTUP] === undefined || this[STARTUP].phase === 'ready';
  }

  /** @internal Whether the members after it in a group start only when it is ready. */
  [HOLDS_BACK](): boolean {
    return this[STARTUP] !== undefined;
  }

  /** @internal Whether its group starts it even though an earlier member holds the others back. */
  [STARTS_AT_ONCE](): boolean {
    return false;
  }

  #finish(): void {
    this[SIGNALS]?.clear();
    this[PAUSES]?.clear();
    const perStart = (this.#perStart ??= {});
    perStart.endedAt = this[CLOCK].now();
    // If nobody has called join(), this makes the failure an unhandled rejection, so that it is not lost.
    if (perStart.failure) (perStart.exit ??= new Deferred()).reject(perStart.failure.error);
    else perStart.exit?.resolve();
    this[STOPPING]?.finish();
    this[STOPPING] = undefined;
    this[CONTEXT] = undefined;
    this.#setState(perStart.failure ? 'failed' : 'stopped', perStart.failure);
    announceReadiness(this);
    announceEnd(this);
  }

  #setState(state: LoopState, failure?: Failure): void {
    this.#state = state;
    if (this[SUBJECTS] ?? this[OWNER]) emitState(this, state, failure);
  }

  #cancel(): void {
    const token = this.#perStart?.token;
    if (!token) return;
    inContextOf(this, () => token[REQUEST](this[STOPPING] ?? `the loop ${show(this.toString())} has ended`));
  }

  /** The first failure is the loop's. Later ones become error events. */
  #recordFailure(error: unknown): void {
    const perStart = (this.#perStart ??= {});
    if (!perStart.failure) perStart.failure = { error };
    else if (perStart.failure.error !== error) report(this, error);
    this[STATS].lastError = perStart.failure.error;
  }
}
