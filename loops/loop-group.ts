import { invalidArgument, invalidValue, show } from './support/errors.js';
import { report } from './lifecycle/emit.js';
import {
  BLOCK,
  CAN_RESTART,
  FAIL,
  HALT,
  MEMBERS,
  ON_MEMBER_STOP,
  OWNER,
  PAUSES,
  RECEIVE,
  STOPPING,
  UNTIL_STOPPED,
} from './lifecycle/keys.js';
import { Loop } from './loop.js';
import { Membership, type Supervisor } from './supervision/membership.js';
import { requireOptions } from './support/options.js';
import { type RestartOptions, RestartPolicy } from './supervision/restart.js';
import { ResumableLoop } from './resumable-loop.js';
import { ServiceLoop } from './service-loop.js';
import { LOOP_OPTIONS, type LoopOptions } from './lifecycle/settings.js';
import { ResumableSignalLoop, SignalLoop } from './signal-loop.js';
import { together } from './support/channel.js';

/** The options of `LoopGroup`. */
export interface LoopGroupOptions extends LoopOptions {
  /** Starts a failed member again, in place of failing the group. `true` takes the defaults. */
  readonly restart?: boolean | RestartOptions;
}

/**
 * A loop that owns loops. It starts them in order, stops them in reverse under one deadline, passes on holds,
 * resumes and signals, and merges their events. It ends when they all have, and fails when one does.
 */
export class LoopGroup extends ServiceLoop {
  readonly #loops = new Set<Loop>();
  readonly #supervisor: Supervisor;
  #members: Membership[] = [];
  #isSupervising = false;
  /** True during `resume()`, which wakes the members, whereas the end of a pause only lifts the group's hold. */
  #isResuming = false;
  /** Signals that came before every member had started. */
  #early: unknown[] | undefined;

  constructor(loops: Iterable<Loop> = [], options: LoopGroupOptions = {}) {
    if (typeof loops?.[Symbol.iterator] !== 'function') {
      throw invalidArgument('A LoopGroup takes a list of loops, as in new LoopGroup([first, second]).');
    }
    if (new.target === LoopGroup) requireOptions(options, 'A LoopGroup', ['restart', ...LOOP_OPTIONS]);
    super(options);
    const policy = RestartPolicy.from(options.restart);
    this.#supervisor = {
      group: this,
      policyFor: (error) => (this[CAN_RESTART](error) ? policy : undefined),
      isBlocked: () => this[PAUSES]?.isBlocking === true,
      onEnded: () => this.#endIfDone(),
      onFailed: (error) => this[FAIL](error),
    };
    for (const loop of loops) this.#register(loop);
  }

  /** The members, in the order in which they start. */
  get loops(): readonly Loop[] {
    return [...this.#loops];
  }

  /**
   * Adds a loop, running or not, and returns it. A running group starts it at once; a stopping one stops it.
   * Throws if another running group owns it.
   */
  add<L extends Loop>(loop: L): L {
    if (this.#loops.has(loop)) return loop;
    this.#register(loop);
    if (!this.#isSupervising) return loop;
    const member = this.#supervise(loop);
    if (!this[STOPPING]) member.start();
    else if (this[STOPPING].expired.isRequested()) member.expire();
    return loop;
  }

  override start(): boolean {
    if (!this.isRunning()) this.#early = [];
    return super.start();
  }

  /** Holds every member, also those that were resumed one by one since the last hold. */
  override hold(): void {
    const wasBlocked = this.#supervisor.isBlocked();
    super.hold();
    if (wasBlocked) this[BLOCK](true);
  }

  /** Resumes every member, whether or not it was the group that held it. */
  override resume(): Promise<void> {
    return together(() => {
      this.#isResuming = true;
      if (!this.#supervisor.isBlocked() && !this[STOPPING]) this[BLOCK](false);
      const resumed = super.resume();
      this.#isResuming = false;
      return resumed;
    });
  }

  protected override async loop(): Promise<void> {
    this.#isSupervising = true;
    try {
      for (const member of this.loops.map((loop) => this.#supervise(loop)))
        if (!this[STOPPING]) member.start();
      const early = this.#early ?? [];
      this.#early = undefined;
      together(() => early.forEach((value) => this[RECEIVE](value)));
      // The check waits for a microtask, so that an empty group can be started and then filled.
      void Promise.resolve().then(() => this.#endIfDone());
    } catch (error) {
      this[FAIL](error);
    }
    await this[UNTIL_STOPPED]();

    const stopping = this[STOPPING]!;
    stopping.expired.subscribe(() => this.#members.toReversed().forEach((member) => member.expire()));
    // A member can be added or started while another stops, so look again until none is left.
    while (this.#members.some((member) => member.isActive)) {
      for (const member of this.#members.toReversed()) await member.stop(stopping.graceLeft);
    }
    this.#isSupervising = false;
    for (const member of this.#members.splice(0)) member.release();
  }

  /** @internal Whether starting a member again could cure this failure. */
  [CAN_RESTART](_error: unknown): boolean {
    return true;
  }

  /** @internal */
  override [MEMBERS](): readonly Loop[] {
    return this.loops;
  }

  /** @internal */
  override [ON_MEMBER_STOP](loop: Loop, markStopped: () => void): void {
    this.#members.find((member) => member.loop === loop)?.cancelRestart(markStopped);
  }

  /** @internal */
  override [BLOCK](isBlocked: boolean): void {
    const isResuming = this.#isResuming;
    this.#tellAll((member) => {
      if (isBlocked) member.hold();
      else if (!isResuming) member.lift();
      else if (member.loop instanceof ResumableLoop) void member.loop.resume();
    });
  }

  /** @internal */
  override [RECEIVE](value: unknown): void {
    if (this.#early) return void this.#early.push(value);
    this.#tellAll(({ loop }) => {
      if (loop instanceof SignalLoop || loop instanceof ResumableSignalLoop) loop.signal(value);
    });
  }

  /** Subscribers are held back until every member has been told, so that what they do cannot overtake this. */
  #tellAll(tell: (member: Membership) => void): void {
    together(() => {
      for (const member of this.#members) {
        try {
          tell(member);
        } catch (error) {
          report(member.loop, error);
        }
      }
    });
  }

  #register(loop: Loop): void {
    if (!(loop instanceof Loop)) throw invalidArgument(`A group's member must be a Loop, not ${show(loop)}.`);
    const contains = (outer: Loop): boolean => outer === this || outer[MEMBERS]().some(contains);
    if (contains(loop)) throw invalidValue(`The group ${show(this.toString())} cannot contain itself.`);
    this.#requireUnowned(loop);
    this.#loops.add(loop);
  }

  #supervise(loop: Loop): Membership {
    this.#requireUnowned(loop);
    const member = new Membership(loop, this.#supervisor);
    this.#members.push(member);
    return member;
  }

  #requireUnowned(loop: Loop): void {
    const owner = loop[OWNER];
    if (!owner) return;
    throw invalidValue(`The loop ${show(loop.toString())} already belongs to ${show(owner.toString())}.`);
  }

  #endIfDone(): void {
    if (this.#isSupervising && !this[STOPPING] && !this.#members.findLast((member) => member.isActive))
      this[HALT]();
  }
}
