import { emit, report, subjectsOf } from '../lifecycle/emit.js';
import {
  CLOCK,
  FAILURE,
  HALT,
  MEMBERS,
  MEMBERSHIP,
  OWNER,
  PAUSES,
  SETTINGS,
  STARTUP,
  STOPPING,
} from '../lifecycle/keys.js';
import { announceEnd, isReady, type MembershipLink, memberships } from '../lifecycle/readiness.js';
import { requireRoom, Signals } from '../lifecycle/signals.js';
import type { Loop } from '../loop.js';
import { passHold, ResumableLoop } from '../resumable-loop.js';
import type { Timer } from '../time/clock.js';
import type { RestartPolicy } from './restart.js';
import type { Startup } from './startup.js';

/** @internal What a membership needs from its group or set. */
export interface MembershipOwner {
  readonly loop: Loop;
  /** Whether the owner may start a member at any time, however its last start ended. */
  readonly startsAtAnyTime?: boolean;
  /** The policy for this failure, if the member may be restarted. */
  policyFor(error: unknown): RestartPolicy | undefined;
  /** `isActive` or `isReadyOrDone` may have changed. */
  onChange(member: Membership): void;
  /** A start has ended or was called off, and the owner will not start the member again. */
  onEnded(member: Membership): void;
  onFailed(member: Membership, error: unknown): void;
}

/** @internal An owner as its Supervisor presents it. */
export interface CountingOwner extends MembershipOwner {
  /** How many members have each name. */
  readonly names: Map<string, number>;
}

/** @internal Whether this loop or one above it is stopping. */
export function isStopComing(loop: Loop | undefined): boolean {
  return loop !== undefined && (loop[STOPPING] !== undefined || isStopComing(loop[OWNER]));
}

/** @internal One member during one run of its owner: watches it, whoever starts or stops it, and restarts it. */
export class Membership implements MembershipLink {
  readonly loop: Loop;
  /** A later member has a higher number. */
  readonly position: number;
  /** What `toString()` gave when the membership began. */
  readonly name: string;
  readonly #owner: CountingOwner;
  readonly #failures: number[] = [];
  readonly #unsubscribe: () => void;
  /** The member's `join()` for its current start. */
  #watched: Promise<void> | undefined;
  #exit: Promise<void> | undefined;
  #backoff: Timer | undefined;
  /** The loop's earlier membership, if it was removed and added again before it had exited. */
  #earlier: Membership | undefined;
  /** The start-ups, of the member or of loops inside it, that have been tried again. */
  #retried: Set<Startup> | undefined;
  /** The signals that came while the member waited for its first start. */
  #signals: unknown[] | undefined;
  /** Set once the member's own `stop()` has been called. Calling it turns the state into `stopped`. */
  #markStopped: (() => void) | undefined;
  waitingSince: number | undefined;
  restartingSince: number | undefined;
  /** A removed member is only watched until it has exited. */
  isRemoved = false;

  /** With `isLeaving`, the loop is still ending a start that belongs to its earlier membership. */
  constructor(loop: Loop, owner: CountingOwner, position: number, isLeaving: boolean) {
    this.loop = loop;
    this.position = position;
    this.name = loop.toString();
    this.#owner = owner;
    this.#earlier = loop[MEMBERSHIP] as Membership | undefined;
    loop[OWNER] = owner.loop;
    memberships.set(loop, this);
    if (isLeaving) this.#watched = loop.join();
    this.#unsubscribe = subjectsOf(loop).states.observe(() => this.#watch());
    this.#watch();
  }

  /** Whether the member runs, or waits to be started or restarted. */
  get isActive(): boolean {
    return this.#exit !== undefined || this.#isDue;
  }

  get isReadyOrDone(): boolean {
    return !this.#isDue && (isReady(this.loop) || this.loop.state === 'stopped');
  }

  get hasOwnName(): boolean {
    return this.#owner.names.get(this.loop.toString()) === 1;
  }

  get mayStart(): boolean {
    if (this.#owner.startsAtAnyTime) return true;
    if (this.isRemoved || this.#markStopped) return false;
    return this.#isDue || (this.#exit !== undefined && this.loop[FAILURE] !== undefined);
  }

  /** Resolves once the exit of the current start has been dealt with. It never rejects. */
  get exit(): Promise<void> | undefined {
    return this.#exit;
  }

  /** Whether the member's own `stop()` was called during or after its last start. */
  get wasToldToStop(): boolean {
    return this.#markStopped !== undefined;
  }

  get #isDue(): boolean {
    return this.waitingSince !== undefined || this.#backoff !== undefined;
  }

  /** Notes that the member's start is put off. */
  wait(): void {
    this.#markStopped = undefined;
    this.waitingSince ??= this.#owner.loop[CLOCK].now();
    this.#owner.onChange(this);
  }

  start(): void {
    const signals = this.#signals;
    this.#signals = undefined;
    this.#endWait();
    this.loop.start();
    this.#watch();
    if (this.#owner.loop[PAUSES]?.isBlocking) passHold(this.loop);
    this.#send(signals);
    this.#owner.onChange(this);
  }

  /** Resolves when the member has exited. Never rejects: the owner's own deadline reports a member that hangs. */
  async stop(graceMs: number): Promise<void> {
    this.#endWait();
    if (!this.#hasMovedOn) this.loop[HALT](graceMs);
    await this.#exit;
  }

  /** Cancels the member's work now. */
  expire(): void {
    if (!this.#hasMovedOn) this.loop[HALT](0)?.expire();
  }

  release(): void {
    this.#endWait();
    this.#unsubscribe();
    this.#cancelRetries();
    this.#dropSignals();
    if (this.loop[MEMBERSHIP] !== this) return;
    if (this.#earlier?.exit) return void memberships.set(this.loop, this.#earlier);
    this.loop[OWNER] = undefined;
    memberships.delete(this.loop);
  }

  onStop(markStopped: () => void): void {
    this.#watch();
    this.#markStopped = markStopped;
    if (this.#isDue) this.#endWithoutRestart();
  }

  onEarlySignal(value: unknown): void {
    if (this.waitingSince === undefined) return;
    requireRoom(this.loop, this.#signals?.length ?? 0);
    (this.#signals ??= []).push(value);
  }

  onReadinessChange(): void {
    this.#watch();
    if (this.#signals && this.waitingSince === undefined && this.loop.isRunning()) {
      // Somebody else has started the member.
      this.#send(this.#signals.splice(0));
    }
    this.#owner.onChange(this);
  }

  /** Whether the member was removed, has exited, and has been started again by somebody else. */
  get #hasMovedOn(): boolean {
    return this.isRemoved && this.loop.join() !== this.#watched;
  }

  #watch(): void {
    if (!this.loop.isRunning() || this.isRemoved) return;
    const joined = this.loop.join();
    if (joined === this.#watched) return;
    this.#watched = joined;
    this.#earlier = this.#markStopped = undefined;
    if (this.loop[PAUSES]) this.loop[PAUSES].wasHeld = false;
    this.#endWait();
    const leave = (): void => {
      if (this.#watched === joined) this.#exit = undefined;
    };
    this.#exit = joined.then(
      () => (leave(), this.#end()),
      (error: unknown) => (leave(), this.#onFailure(error)),
    );
  }

  #onFailure(error: unknown): void {
    const owner = this.#owner.loop;
    const policy = this.#owner.policyFor(error);
    // A member that has left does not fail its owner. Nor does one that only a stop keeps from being restarted.
    if (this.isRemoved || (policy && (this.#markStopped ?? owner[STOPPING]))) {
      report(this.loop, error);
      return this.#endWithoutRestart();
    }
    const restart = policy && this.#planRestart(policy, error);
    if (!restart) {
      this.#owner.onFailed(this, error);
      return announceEnd(this.loop);
    }
    if (!this.loop.isRunning()) {
      this.restartingSince = owner[CLOCK].now();
      this.#backoff = owner[CLOCK].createTimer(() => this.#restart(), owner[SETTINGS]);
      this.#backoff.set(restart.delay);
    }
    report(this.loop, error);
    emit(this.loop, { type: 'restart', ...restart });
  }

  /** A start-up that failed is tried again until its own time is up, and uses none of the policy's restarts. */
  #planRestart(policy: RestartPolicy, error: unknown): { attempt: number; delay: number } | undefined {
    const startup = failedStartup(this.loop, error);
    if (startup) {
      (this.#retried ??= new Set()).add(startup);
      return startup.planRetry(policy);
    }
    const delay = policy.onFailure(this.#failures, this.#owner.loop[CLOCK].monotonic());
    return delay === undefined ? undefined : { attempt: this.#failures.length, delay };
  }

  #restart(): void {
    const owner = this.#owner.loop;
    if (this.#retried ? isStopComing(owner) : owner[STOPPING]) return;
    const wasHeld = this.loop[PAUSES]?.wasHeld;
    this.start();
    if (wasHeld && this.loop instanceof ResumableLoop) this.loop.hold();
  }

  #endWithoutRestart(): void {
    const wasWaiting = this.waitingSince !== undefined && !this.loop.isRunning();
    this.#endWait();
    this.#dropSignals();
    this.#cancelRetries();
    if (this.loop.state === 'failed' || (wasWaiting && this.loop.state === 'idle')) this.#markStopped?.();
    this.#end();
  }

  #end(): void {
    this.#owner.onEnded(this);
    announceEnd(this.loop);
  }

  #cancelRetries(): void {
    for (const startup of this.#retried ?? []) startup.cancelRetry();
    this.#retried = undefined;
  }

  #endWait(): void {
    this.#backoff?.clear();
    this.#backoff = this.waitingSince = this.restartingSince = undefined;
  }

  #send(signals: readonly unknown[] = []): void {
    for (const value of signals) {
      try {
        Signals.of(this.loop).send(value);
      } catch (error) {
        report(this.loop, error);
      }
    }
  }

  #dropSignals(): void {
    for (const value of this.#signals?.splice(0) ?? []) if (value instanceof Error) report(this.loop, value);
  }
}

/** The start-up, of this loop or of one inside it, that failed with this error and has not been given up. */
function failedStartup(loop: Loop, error: unknown): Startup | undefined {
  const failure = loop[FAILURE];
  if (!failure || failure.error !== error) return undefined;
  if (loop[STARTUP]?.phase === 'trying') return loop[STARTUP];
  for (const member of loop[MEMBERS]()) {
    const startup = failedStartup(member, error);
    if (startup) return startup;
  }
  return undefined;
}
