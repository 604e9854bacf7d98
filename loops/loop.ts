/// <reference lib="esnext.disposable" preserve="true" />
import { DateTime } from 'luxon';
import type { Observable } from 'rxjs';
import { type Cancellation, REQUEST, Token } from './cancellation/token.js';
import { invalidArgument, isCancellation, show } from './support/errors.js';
import type { LoopEvent, LoopState, LoopStatus } from './lifecycle/events.js';
import { emitState, type LoopSubjects, subjectsOf, report } from './lifecycle/emit.js';
import {
  CLOCK,
  DISMISS,
  ENTER,
  EXIT,
  FAIL,
  SUBJECTS,
  HALT,
  LAUNCH,
  MEMBERS,
  NEXT_RUN,
  OWNER,
  PAUSES,
  REFRESH,
  SETTINGS,
  SIGNALS,
  STATS,
  STOPPING,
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
import { Stopping } from './lifecycle/stopping.js';
import { together } from './support/channel.js';
import { Deferred, isThenable } from './support/deferred.js';
import { type Clock, toClock } from './time/clock.js';
import type { Pauses } from './lifecycle/pauses.js';
import type { Signals } from './lifecycle/signals.js';

/** @internal A box, since `undefined` can be thrown too. */
export interface Failure {
  readonly error: unknown;
}

/** What one start may need. Most starts of a lean loop need none of it until they end. */
interface Life {
  token?: Token;
  exit?: Deferred;
  failure?: Failure;
  unsubscribe?: () => void;
}

/** A hook that is typed as returning nothing may be async all the same. */
function onRejection(result: unknown, handle: (error: unknown) => void): void {
  if (isThenable(result)) result.then(undefined, handle);
}

/** Anything that keeps running. Extend it and write `loop()`. */
export abstract class Loop {
  readonly name: string;
  /** @internal */
  readonly [CLOCK]: Clock;
  /** @internal */
  [SETTINGS]: Settings;
  /** @internal */
  readonly [STATS] = new Stats();
  /** @internal The running loop that this one belongs to. Events go on to it. */
  [OWNER]: Loop | undefined;
  /** @internal Set from the request to stop until the body exits. */
  [STOPPING]: Stopping | undefined;
  /** @internal This and the next two are made on first use. */
  [SUBJECTS]: LoopSubjects | undefined;
  /** @internal */
  [PAUSES]: Pauses | undefined;
  /** @internal */
  [SIGNALS]: Signals | undefined;
  #state: LoopState = 'idle';
  #life: Life | undefined;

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

  /** What happens in this loop and its members. While it has a subscriber, survived errors are not printed. */
  get events$(): Observable<LoopEvent> {
    return subjectsOf(this).events.values$;
  }

  /** Fresh for each start. Requested by `stop()`, or else when the body exits. */
  get cancellation(): Cancellation {
    const token = ((this.#life ??= {}).token ??= new Token());
    if (this.#state !== 'idle' && (this[STOPPING] || !this.isRunning())) this.#cancel();
    return token;
  }

  /** True from `start()` until the body has exited, so also while paused, held or stopping. */
  isRunning(): boolean {
    return this.#state !== 'idle' && this.#state !== 'stopped' && this.#state !== 'failed';
  }

  /** Runs the body up to its first `await`. Returns false, and does nothing, if the loop is running. */
  start(): boolean {
    if (this.isRunning()) return false;
    if (this.#state !== 'idle') this.#life = undefined;
    this.#setState('running');
    const { signal } = this[SETTINGS];
    if (signal) {
      (this.#life ??= {}).unsubscribe = signal.subscribe(({ cause }) =>
        cause instanceof Stopping ? this[HALT](cause.graceLeft)?.follow(cause) : this[HALT](),
      );
    }
    try {
      onRejection(this.startedLoop(), (error) => this[FAIL](error));
    } catch (error) {
      this[FAIL](error);
    }
    // Stopped already, so the body is needed only if it has members to stop.
    if (this[STOPPING] && !this[MEMBERS]().some((member) => member.isRunning()))
      void Promise.resolve().then(() => this[EXIT]());
    else this[LAUNCH]();
    return true;
  }

  /**
   * Ends waiting at once, gives work in flight its grace, and resolves when the body has exited. Rejects with
   * `TimeoutError` if it has not 1 s after the grace, and never with the body's error. A repeated call can
   * only shorten the grace. From inside the loop, call it without awaiting or returning it.
   */
  stop(options: StopOptions = {}): Promise<void> {
    const graceMs = toGrace(options);
    this[OWNER]?.[DISMISS]?.(this, () => this.#setState('stopped'));
    return this[HALT](graceMs)?.ended ?? Promise.resolve();
  }

  /** Resolves when the body exits, or rejects with its error. For a loop that is not running, gives its last exit. */
  join(): Promise<void> {
    if (this.isRunning()) return ((this.#life ??= {}).exit ??= new Deferred()).promise;
    return this.#life?.exit?.promise ?? Promise.resolve();
  }

  status(): LoopStatus {
    const { runs, failures, startedAt, duration, lastError } = this[STATS];
    return {
      name: this.toString(),
      state: this.#state,
      runs,
      failures,
      lastRun: runs > 0 ? { startedAt: DateTime.fromMillis(startedAt), duration } : undefined,
      nextRun: this.#state === 'paused' ? this[NEXT_RUN]() : undefined,
      lastError,
    };
  }

  /** The name. */
  toString(): string {
    return this.name;
  }

  /** Stops the loop at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  /** @internal Begins the work. EXIT must follow, and not before this has returned. */
  [LAUNCH](isRun = true): void {
    const began = this[CLOCK].monotonic();
    if (isRun) this[STATS].begin(this[CLOCK].now());
    const exit = (failure?: Failure): void => {
      if (failure && this[STOPPING] && isCancellation(failure.error)) failure = undefined;
      if (isRun) this[STATS].duration = this[CLOCK].monotonic() - began;
      if (isRun && (failure ?? this.#life?.failure)) this[STATS].failures++;
      this[EXIT](failure);
    };
    new Promise<void>((resolve) => resolve(this.loop())).then(
      () => exit(),
      (error: unknown) => exit({ error }),
    );
  }

  /** @internal `stop()` without its promise. A missed deadline is then an error event. */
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
      onRejection(this.exitedLoop(), (error) => report(this, error));
    } catch (error) {
      this.#recordFailure(error);
    }
    this.#life?.unsubscribe?.();
    // Waits unwind through the cancellation, so they must ask for it first.
    this[SIGNALS]?.cancel();
    this.#cancel();
    // No subscriber runs until the state is final, or what it did would be left for the next start.
    together(() => this.#finish());
  }

  /** @internal Moves between the states of a loop that is running and not stopping. */
  [ENTER](state: 'running' | 'paused' | 'held'): void {
    if (state !== this.#state && !this[STOPPING] && this.isRunning()) this.#setState(state);
  }

  /** @internal Called when a pause, a hold, a signal or a stop has come or gone. */
  [REFRESH](): void {
    const pauses = this[PAUSES];
    const signals = this[SIGNALS];
    const isResting = pauses?.isPending === true || signals?.isResting === true;
    const isHeld = pauses?.isHeld === true && (isResting || signals?.isAwaited === true);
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

  #finish(): void {
    this[SIGNALS]?.clear();
    this[PAUSES]?.clear();
    const life = this.#life;
    // With no joiner, this is the unhandled rejection by which a failure surfaces.
    if (life?.failure) (life.exit ??= new Deferred()).reject(life.failure.error);
    else life?.exit?.resolve();
    this[STOPPING]?.finish();
    this[STOPPING] = undefined;
    this.#setState(life?.failure ? 'failed' : 'stopped', life?.failure);
  }

  /** @internal On an owner: a member was told to stop. If that calls off its restart, `retire` is called. */
  [DISMISS]?(member: Loop, retire: () => void): void;

  #setState(state: LoopState, failure?: Failure): void {
    this.#state = state;
    if (this[SUBJECTS] ?? this[OWNER]) emitState(this, state, failure);
  }

  #cancel(): void {
    this.#life?.token?.[REQUEST](this[STOPPING] ?? `the loop ${show(this.toString())} has ended`);
  }

  /** The first failure is the loop's. Later ones become error events. */
  #recordFailure(error: unknown): void {
    const life = (this.#life ??= {});
    if (!life.failure) life.failure = { error };
    else if (life.failure.error !== error) report(this, error);
    this[STATS].lastError = life.failure.error;
  }
}
