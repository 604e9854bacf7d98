import { emit, report, subjectsOf } from '../lifecycle/emit.js';
import { CLOCK, FAILURE, HALT, MEMBERSHIP, OWNER, STOPPING } from '../lifecycle/keys.js';
import { forgetRestart, isRestartComing } from '../lifecycle/pending-restarts.js';
import {
  announceEnd,
  isReady,
  isStopComing,
  isUp,
  type MembershipLink,
  memberships,
} from '../lifecycle/readiness.js';
import type { Stopping } from '../lifecycle/stopping.js';
import type { Failure, Loop } from '../loop.js';
import { together } from '../support/channel.js';
import { Failures } from './failures.js';
import type { CountingOwner } from './membership-owner.js';
import { NextStart } from './next-start.js';

/** @internal One member during one run of its owner: watches it, whoever starts or stops it, and restarts it. */
export class Membership implements MembershipLink {
  readonly loop: Loop;
  /** A later member has a higher number. */
  readonly position: number;
  /** What `toString()` gave when the membership began. */
  readonly name: string;
  readonly #owner: CountingOwner;
  readonly #nextStart: NextStart;
  readonly #unsubscribe: () => void;
  /** The member's `join()` for its current start. */
  #watched: Promise<void> | undefined;
  #exit: Promise<void> | undefined;
  /** The loop's earlier membership, if it was removed and added again before it had exited. */
  #earlier: Membership | undefined;
  #failures: Failures | undefined;
  /** Set once the member's own `stop()` has been called. Calling it turns the state into `stopped`. */
  #markStopped: (() => void) | undefined;
  /** A removed member is only watched until it has exited. */
  isRemoved = false;

  /** With `isLeaving`, the loop is still ending a start that belongs to its earlier membership. */
  constructor(loop: Loop, owner: CountingOwner, position: number, isLeaving: boolean) {
    this.loop = loop;
    this.position = position;
    this.name = loop.toString();
    this.#owner = owner;
    this.#nextStart = new NextStart(loop, owner.loop);
    this.#earlier = loop[MEMBERSHIP] as Membership | undefined;
    loop[OWNER] = owner.loop;
    memberships.set(loop, this);
    if (isLeaving) this.#watched = loop.join();
    this.#unsubscribe = subjectsOf(loop).states.observe(() => this.watch());
    this.watch();
  }

  get waitingSince(): number | undefined {
    return this.#nextStart.waitingSince;
  }

  get restartingSince(): number | undefined {
    return this.#nextStart.backoffSince;
  }

  /** Whether the member runs, or waits to be started or restarted. */
  get isActive(): boolean {
    return this.#exit !== undefined || this.#nextStart.isDue;
  }

  get isReadyOrDone(): boolean {
    return !this.#nextStart.isDue && (isReady(this.loop) || this.loop.state === 'stopped');
  }

  get hasOwnName(): boolean {
    return this.#owner.names.get(this.loop.toString()) === 1;
  }

  get mayStart(): boolean {
    if (this.#owner.startsAtAnyTime) return true;
    if (!this.#isWanted) return false;
    return this.#nextStart.isDue || (this.#exit !== undefined && this.loop[FAILURE] !== undefined);
  }

  get mayRestart(): boolean {
    const owner = this.#owner.loop;
    if (!this.#isWanted) return false;
    if (owner[STOPPING]) return isRestartComing(owner);
    if (this.#nextStart.isDue) return this.#nextStart.isBackingOff || this.#nextStart.isRestart;
    const failure = this.#exit && this.loop[FAILURE];
    return failure !== undefined && this.#isUnderRestart(failure.error);
  }

  /** Whether the member is up, or waits out a backoff. */
  get isInService(): boolean {
    return this.#isWanted && (isUp(this.loop) || this.#nextStart.isBackingOff);
  }

  /** Whether the member is stopping with a failure, or waits out the backoff after one. */
  get isFailing(): boolean {
    const isEnding = this.loop[STOPPING] !== undefined && this.loop[FAILURE] !== undefined;
    return this.#isWanted && (this.#nextStart.isBackingOff || (isEnding && !this.#nextStart.isDue));
  }

  /** Whether the member's failure is going to fail an owner that is not yet stopping. */
  get isFailingOwner(): boolean {
    const failure = this.loop[FAILURE];
    return !!failure && !this.isRemoved && isUp(this.#owner.loop) && !this.#owner.policyFor(failure.error);
  }

  /** Resolves once the exit of the current start has been dealt with. It never rejects. */
  get exit(): Promise<void> | undefined {
    return this.#exit;
  }

  /** Whether the member's own `stop()` was called during or after its last start. */
  get wasToldToStop(): boolean {
    return this.#markStopped !== undefined;
  }

  get #isWanted(): boolean {
    return !this.isRemoved && !this.wasToldToStop;
  }

  /** Notes that the member's start is put off. */
  wait(): void {
    this.#markStopped = undefined;
    this.#nextStart.waitForTurn();
    this.#owner.onChange(this);
  }

  /** Notes that the member will be restarted for another's failure. */
  expectRestart(): void {
    this.#nextStart.markAsRestart();
    this.#failures?.cancelRetries();
  }

  start(): void {
    this.#nextStart.begin();
    this.watch();
    this.#owner.onChange(this);
  }

  /** Calls off a start, and gives the exit, if one is to come. The owner's own deadline reports a member that hangs. */
  stop(graceMs: number): Promise<void> | undefined {
    this.#nextStart.endWait();
    this.halt(graceMs);
    return this.#exit;
  }

  /** Stops the member's current start, as a step of a stop that the owner makes. */
  halt(graceMs: number): Stopping | undefined {
    const stopping = this.#hasMovedOn ? undefined : this.loop[HALT](graceMs);
    stopping?.markReached();
    return stopping;
  }

  /** Cancels the member's work now. */
  expire(): void {
    this.halt(0)?.expire();
  }

  release(): void {
    this.#nextStart.endWait();
    this.#unsubscribe();
    this.#failures?.cancelRetries();
    if (this.loop[MEMBERSHIP] === this) this.#keepOrForget();
    this.#nextStart.callOff();
    if (this.loop[MEMBERSHIP] !== this) return;
    if (this.#earlier?.exit) {
      memberships.set(this.loop, this.#earlier);
    } else {
      this.loop[OWNER] = undefined;
      memberships.delete(this.loop);
    }
  }

  onStop(markStopped: () => void): void {
    this.watch();
    this.#markStopped = markStopped;
    if (!this.#nextStart.isDue) return;
    if (!this.#exit) return this.#endWithoutRestart();
    // It is a dependent that is still on its way out. The rest follows at its exit.
    this.#nextStart.endWait();
    this.#owner.onChange(this);
  }

  takeEarlySignal(value: unknown): boolean {
    return this.#nextStart.takeEarlySignal(value);
  }

  onReadinessChange(): void {
    this.watch();
    if (this.waitingSince === undefined && this.loop.isRunning()) this.#nextStart.sendSignals();
    this.#owner.onChange(this);
  }

  /** Follows the member's current start, if that is a new one. */
  watch(): void {
    const { loop } = this;
    if (!loop.isRunning() || this.isRemoved) return;
    const joined = loop.join();
    if (joined === this.#watched) return;
    this.#watched = joined;
    this.#earlier = this.#markStopped = undefined;
    this.#nextStart.onBegun();
    const onExit = (failure?: Failure): void => {
      if (this.#watched === joined) this.#exit = undefined;
      if (failure) this.#onFailure(failure.error);
      else this.#end();
    };
    this.#exit = joined.then(
      () => onExit(),
      (error: unknown) => onExit({ error }),
    );
  }

  /** Whether the member was removed, has exited, and has been started again by somebody else. */
  get #hasMovedOn(): boolean {
    return this.isRemoved && this.loop.join() !== this.#watched;
  }

  /** Whether the owner, or one further up, restarts what fails with this error. */
  #isUnderRestart(error: unknown): boolean {
    if (this.#owner.policyFor(error)) return true;
    const outer = this.#owner.loop[MEMBERSHIP] as Membership | undefined;
    return outer !== undefined && outer.#isUnderRestart(error);
  }

  #onFailure(error: unknown): void {
    const { loop } = this;
    const owner = this.#owner.loop;
    const policy = this.#owner.policyFor(error);
    // A member that has left does not fail its owner. Nor does one that only a stop keeps from being restarted.
    if (this.isRemoved || (policy && (this.wasToldToStop || owner[STOPPING]))) {
      this.#keepOrForget();
      // A resource that was lost has failed its group before its own exit.
      const hasFailedOwner = !policy && owner[FAILURE] !== undefined && owner[FAILURE].error === error;
      if (!hasFailedOwner) report(loop, error);
      return this.#endWithoutRestart();
    }
    if (!loop.isRunning() && this.#owner.dependents?.takeFailed(this)) return report(loop, error);
    const now = owner[CLOCK].monotonic();
    const restart = policy && (this.#failures ??= new Failures()).planRestart(loop, error, policy, now);
    if (!restart) {
      this.#owner.onFailed(this, error);
      this.#keepOrForget();
      return announceEnd(loop);
    }
    if (!loop.isRunning()) {
      this.#nextStart.backOff(restart.delay, () => this.#restart());
      this.#keepOrForget();
    }
    together(() => {
      report(loop, error);
      emit(loop, { type: 'restart', ...restart });
      if (this.#owner.dependents) this.#owner.onChange(this);
    });
  }

  #restart(): void {
    const owner = this.#owner.loop;
    const isTooLate = this.#failures?.hasRetriedStartup ? isStopComing(owner) : owner[STOPPING];
    if (!isTooLate && !this.#owner.dependents?.putOffRestart(this)) this.start();
  }

  #endWithoutRestart(): void {
    const wasWaiting = this.waitingSince !== undefined && !this.loop.isRunning();
    this.#nextStart.endWait();
    this.#keepOrForget();
    this.#nextStart.callOff();
    this.#failures?.cancelRetries();
    if (this.loop.state === 'failed' || (wasWaiting && this.loop.state === 'idle')) this.#markStopped?.();
    this.#end();
  }

  #end(): void {
    this.#keepOrForget();
    this.#owner.onEnded(this);
    announceEnd(this.loop);
  }

  /** Decides whether a member that has ended keeps its signals, its hold and its context. */
  #keepOrForget(): void {
    if (this.loop.isRunning()) return;
    if (this.mayRestart) this.#nextStart.markAsRestart();
    else forgetRestart(this.loop);
  }
}
