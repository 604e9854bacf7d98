import {
  CAN_RESTART,
  FAIL,
  HALT,
  HOLDS_BACK,
  IS_READY,
  MEMBERS,
  RUN_LIMIT,
  SIGNAL_MEMBERS,
  STOPPING,
  SUPERVISOR,
  UNTIL_STOPPED,
} from './lifecycle/keys.js';
import { forgetRestart, pendingRestarts } from './lifecycle/pending-restarts.js';
import { announceEnd, announceReadiness } from './lifecycle/readiness.js';
import { LOOP_OPTIONS, type LoopOptions } from './lifecycle/settings.js';
import { Loop } from './loop.js';
import { toRunLimit } from './runs/places.js';
import { Dependents, mayHaveDependents } from './supervision/dependents.js';
import type { Membership } from './supervision/membership.js';
import { type RestartOptions, RestartPolicy } from './supervision/restart.js';
import { StartOrder } from './supervision/start-order.js';
import { failInOrder, StopOrder } from './supervision/stop-order.js';
import { Supervisor } from './supervision/supervisor.js';
import { SupervisorLoop } from './supervisor-loop.js';
import { invalidArgument, show } from './support/errors.js';
import { requireOptions } from './support/options.js';
import { nextTurn } from './time/turn.js';

/** The options of `LoopGroup`. */
export interface LoopGroupOptions extends LoopOptions {
  /** Starts a failed member again, in place of failing the group. `true` takes the defaults. */
  readonly restart?: boolean | RestartOptions;
  /**
   * The most runs that the loops below it may have under way in this process. Limits nest. Runs are admitted in the
   * order in which they came due, and the wait counts towards no `timeout` and makes no slot late. A backoff between
   * tries frees the place, and `runNow()` needs none.
   */
  readonly runsAtOnce?: number;
}

/**
 * A loop that owns loops. It starts them in order, stops them in reverse under one deadline, passes on holds,
 * resumes and signals, and merges their events. It ends when they all have, and fails when one does.
 *
 * A member that starts while the group is held works up to its first wait, and is then held. One that fails while it is
 * being removed, or while the group stops, is only an `error` event. An empty group ends, unless it is filled in the
 * tick that starts it.
 *
 * @example
 * ```ts
 * import { LoopGroup, PeriodicLoop, ResourceLoop, runUntilShutdown } from 'loopwire';
 *
 * const cache = new ResourceLoop(() => new Map<string, string>(), { name: 'cache' });
 * const sweep = new PeriodicLoop(() => cache.value.clear(), 'sweep', '1m');
 * await runUntilShutdown(new LoopGroup([cache, sweep], { restart: { dependents: true } }));
 * ```
 */
export class LoopGroup extends SupervisorLoop {
  /** @internal */
  override readonly [SUPERVISOR]: Supervisor;
  readonly #loops = new Set<Loop>();
  readonly #startOrder = new StartOrder(this, (member) => this[SUPERVISOR].start(member));
  readonly #stopOrder = new StopOrder(this, () => this[SUPERVISOR].members);
  readonly #dependents: Dependents | undefined;
  readonly #active = new Set<Membership>();
  readonly #unready = new Set<Membership>();
  /** The members that have ended, other than by the group's stop. Its restart as a dependent leaves them so. */
  readonly #ended = new Set<Loop>();
  #isSupervising = false;
  /** How many calls of `remove` keep a group from ending though it may have no member left. */
  #removals = 0;

  constructor(loops: Iterable<Loop> = [], options: LoopGroupOptions = {}) {
    if (typeof loops?.[Symbol.iterator] !== 'function') {
      throw invalidArgument('A LoopGroup takes a list of loops, as in new LoopGroup([first, second]).');
    }
    if (new.target === LoopGroup)
      requireOptions(options, 'A LoopGroup', ['restart', 'runsAtOnce', ...LOOP_OPTIONS]);
    super(options);
    this[RUN_LIMIT] = toRunLimit(options.runsAtOnce);
    const policy = RestartPolicy.from(options.restart);
    if (policy?.hasDependents) {
      this.#dependents = new Dependents({
        loop: this,
        startOrder: this.#startOrder,
        stopOrder: this.#stopOrder,
        listMembers: () => this[SUPERVISOR].members,
      });
    }
    this[SUPERVISOR] = new Supervisor({
      loop: this,
      dependents: this.#dependents,
      policyFor: (error) => (this[CAN_RESTART](error) ? policy : undefined),
      onChange: (member) => this.#update(member),
      onEnded: (member) => {
        const isOwnEnd = !this[STOPPING] || member.wasToldToStop;
        if (isOwnEnd && !member.isRemoved) this.#ended.add(member.loop);
        this.#update(member);
        this.#endIfDone();
      },
      onFailed: (_, error) => (mayHaveDependents(this) ? failInOrder(this, error) : this[FAIL](error)),
    });
    for (const loop of loops) this.#register(loop);
  }

  /** The members, in the order in which they start. */
  get loops(): readonly Loop[] {
    return [...this.#loops];
  }

  /** @internal */
  override start(): boolean {
    if (!pendingRestarts.has(this) && !this.isRunning()) this.#ended.clear();
    return super.start();
  }

  /**
   * Adds a loop, running or not, and returns it. A running group starts it as soon as no earlier member holds it
   * back; a stopping one stops it. Throws if another running group owns it.
   */
  add<L extends Loop>(loop: L): L {
    if (this.#loops.has(loop)) return loop;
    this.#register(loop);
    if (!this.#isSupervising) return loop;
    const member = this[SUPERVISOR].supervise(loop);
    if (!this[STOPPING]) this.#startOrder.add(member);
    else if (this[STOPPING].expired.isRequested()) member.expire();
    return loop;
  }

  /**
   * Takes a member out for good, stops it and calls off its restart. Resolves when it has exited, with whether it was a
   * member, and rejects as its `stop()` does. From inside that loop, call it without awaiting or returning it. A loop
   * of the same name may be added at once. It starts when this one has exited, so the two never share a store.
   */
  async remove(loop: Loop): Promise<boolean> {
    if (!(loop instanceof Loop)) throw invalidArgument(`A group's remove() takes a Loop, not ${show(loop)}.`);
    if (!this.#loops.delete(loop)) return false;
    this.#ended.delete(loop);
    this.#removals++;
    try {
      await this[SUPERVISOR].remove(loop);
      return true;
    } finally {
      // The caller gets this turn to add a successor to a group that is now empty.
      nextTurn(() => {
        this.#removals--;
        this.#endIfDone();
      });
    }
  }

  protected override async loop(): Promise<void> {
    const supervisor = this[SUPERVISOR];
    this.#isSupervising = true;
    try {
      this.#startMembers();
      this[SIGNAL_MEMBERS]();
      // The check waits for a microtask, so that an empty group can be started and then filled.
      void Promise.resolve().then(() => this.#endIfDone());
    } catch (error) {
      this[FAIL](error);
    }
    await this[UNTIL_STOPPED]();

    const stopping = this[STOPPING]!;
    stopping.expired.subscribe(() => supervisor.expireAll());
    // A member can be added or started while another stops, so look again until none is left.
    while (supervisor.members.some((member) => member.isActive)) {
      await this.#stopOrder.stopAfter(-1, (member) => member.stop(stopping.graceLeft));
    }
    this.#isSupervising = false;
    this.#dependents?.clear();
    if (!stopping.isOfDependent) this.#ended.clear();
    supervisor.releaseAll();
    for (const list of [this.#startOrder, this.#active, this.#unready]) list.clear();
  }

  /** @internal A hook: whether starting a member again could cure this failure. */
  [CAN_RESTART](_error: unknown): boolean {
    return true;
  }

  /** @internal */
  override [MEMBERS](): readonly Loop[] {
    return this[SUPERVISOR].withLeaving(this.loops);
  }

  /** @internal */
  override [IS_READY](): boolean {
    return this.#isSupervising && this.#unready.size === 0;
  }

  /** @internal */
  override [HOLDS_BACK](): boolean {
    for (const loop of this.#loops) if (loop[HOLDS_BACK]()) return true;
    return false;
  }

  #startMembers(): void {
    const members = this.loops.map((loop) => this[SUPERVISOR].supervise(loop));
    for (const loop of this.#ended) forgetRestart(loop);
    this.#startOrder.addAll(members.filter(({ loop }) => !this.#ended.has(loop)));
    for (const loop of this.#ended) announceEnd(loop);
  }

  #register(loop: Loop): void {
    this[SUPERVISOR].register(loop);
    this.#loops.add(loop);
  }

  #update(member: Membership): void {
    if (!this.#isSupervising) return;
    const wasReady = this.#unready.size === 0;
    const isUnready = !member.isRemoved && !member.isReadyOrDone;
    if (member.isActive) this.#ended.delete(member.loop);
    include(this.#active, member, member.isActive);
    include(this.#unready, member, isUnready);
    this.#startOrder.update(member, isUnready);
    this.#stopOrder.update(member);
    if (wasReady !== (this.#unready.size === 0)) announceReadiness(this);
    this.#dependents?.update(member);
  }

  #endIfDone(): void {
    if (this.#isSupervising && !this[STOPPING] && this.#active.size + this.#removals === 0) this[HALT]();
  }
}

function include<T>(set: Set<T>, item: T, isIn: boolean): void {
  if (isIn) set.add(item);
  else set.delete(item);
}
