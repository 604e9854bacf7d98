import { report } from './lifecycle/emit.js';
import {
  FAIL,
  HALT,
  MEMBERS,
  RUN_LIMIT,
  SIGNAL_MEMBERS,
  STOPPING,
  SUPERVISOR,
  UNTIL_STOPPED,
} from './lifecycle/keys.js';
import { LOOP_OPTIONS, type LoopOptions } from './lifecycle/settings.js';
import type { Stopping } from './lifecycle/stopping.js';
import { Loop } from './loop.js';
import { toRunLimit } from './runs/places.js';
import type { Membership } from './supervision/membership.js';
import { refuseDependents, type RestartOptions, RestartPolicy } from './supervision/restart.js';
import { Supervisor } from './supervision/supervisor.js';
import { parents } from './supervision/when-ready.js';
import { SupervisorLoop } from './supervisor-loop.js';
import { together } from './support/channel.js';
import { noop } from './support/deferred.js';
import { invalidArgument, invalidValue, show } from './support/errors.js';
import { requireOptions } from './support/options.js';

/** The options of `LoopSet`. */
export interface LoopSetOptions extends LoopOptions {
  /** Starts a failed member again, in place of dropping it. `true` takes the defaults. */
  readonly restart?: boolean | RestartOptions;
  /**
   * The most runs that the loops below it may have under way in this process. Limits nest. Runs are admitted in the
   * order in which they came due, and the wait counts towards no `timeout` and makes no slot late. A backoff between
   * tries frees the place, and `runNow()` needs none.
   */
  readonly runsAtOnce?: number;
}

/**
 * Owns independent loops that come and go, each with a name of its own. It starts and stops them all at once, runs
 * on while it is empty, and forgets a member that has ended. A member that fails for good is an `error` event.
 *
 * Members that end because the set stops stay in it, and start again with it. `add` and `remove` cost the same at any
 * size.
 *
 * @example
 * ```ts
 * import { LoopSet, PeriodicLoop } from 'loopwire';
 *
 * const tenants = new LoopSet({ name: 'tenants', restart: true });
 * tenants.start();
 * tenants.add(new PeriodicLoop(() => console.log('syncing'), 'acme', '1m'));
 * await tenants.remove('acme');
 * ```
 */
export class LoopSet<L extends Loop = Loop> extends SupervisorLoop {
  /** @internal */
  override readonly [SUPERVISOR]: Supervisor;
  readonly #loops = new Map<string, L>();
  readonly #restarts: boolean;
  #isSupervising = false;

  constructor(options: LoopSetOptions = {}) {
    if (new.target === LoopSet)
      requireOptions(options, 'A LoopSet', ['restart', 'runsAtOnce', ...LOOP_OPTIONS]);
    super(options);
    this[RUN_LIMIT] = toRunLimit(options.runsAtOnce);
    refuseDependents(options.restart, 'A LoopSet');
    const policy = RestartPolicy.from(options.restart);
    this.#restarts = policy !== undefined;
    this[SUPERVISOR] = new Supervisor({
      loop: this,
      policyFor: () => policy,
      onChange: noop,
      onEnded: (member) => this.#forgetIfEnded(member),
      onFailed: (member, error) => {
        // The name is free by the time a subscriber hears of the failure, so that it can add a successor.
        together(() => {
          report(member.loop, error);
          this.#forgetIfEnded(member);
        });
      },
    });
  }

  /** How many members it has. */
  get size(): number {
    return this.#loops.size;
  }

  /** The members, oldest first. */
  get loops(): readonly L[] {
    return [...this.#loops.values()];
  }

  /** The member of that name. */
  get(name: string): L | undefined {
    return this.#loops.get(name);
  }

  /**
   * Adds a loop, running or not, and returns it. A running set starts it at once, or when a removed loop of the
   * same name has exited. Throws if a member has that name, or another running group owns the loop.
   */
  add<M extends L>(loop: M): M {
    if (!(loop instanceof Loop)) throw invalidArgument(`A set's member must be a Loop, not ${show(loop)}.`);
    const supervisor = this[SUPERVISOR];
    const namesake = this.#memberNamed(loop.name);
    if (namesake === loop) return loop;
    if (namesake) {
      throw invalidValue(
        `The set ${show(this.toString())} already has a member named ${show(loop.name)}. ` +
          'Give each loop a name of its own, or remove the other first.',
      );
    }
    supervisor.register(loop);
    this.#loops.set(loop.name, loop);
    if (!this.#isSupervising) return loop;
    const member = supervisor.supervise(loop);
    const stopping = this[STOPPING];
    if (!stopping) supervisor.start(member);
    else if (stopping.expired.isRequested()) member.expire();
    else void member.stop(stopping.graceLeft);
    return loop;
  }

  /**
   * Stops a member, calls off its restart, and frees its name at once. Resolves when it has exited, with whether it
   * was a member, and rejects as its `stop()` does. From inside that loop, call it without awaiting or returning it.
   */
  async remove(loopOrName: L | string): Promise<boolean> {
    if (typeof loopOrName !== 'string' && !(loopOrName instanceof Loop)) {
      throw invalidArgument(`A set's remove() takes a Loop or its name, not ${show(loopOrName)}.`);
    }
    const loop = typeof loopOrName === 'string' ? this.#loops.get(loopOrName) : loopOrName;
    if (!loop || this.#loops.get(loop.name) !== loop) return false;
    this.#loops.delete(loop.name);
    await this[SUPERVISOR].remove(loop);
    return true;
  }

  protected override async loop(): Promise<void> {
    const supervisor = this[SUPERVISOR];
    this.#isSupervising = true;
    try {
      const members = this.loops.map((loop) => supervisor.supervise(loop));
      for (const member of members) if (!this[STOPPING]) supervisor.start(member);
      this[SIGNAL_MEMBERS]();
    } catch (error) {
      this[FAIL](error);
    }
    await this[UNTIL_STOPPED]();

    const stopping = this[STOPPING]!;
    stopping.expired.subscribe(() => supervisor.expireAll());
    // A member can be added or started while the others stop, so look again until none is left.
    while (supervisor.members.some((member) => member.isActive)) await Promise.all(this.#stopAll(stopping));
    this.#isSupervising = false;
    supervisor.releaseAll();
  }

  /** @internal The members are told before `stop()` returns, so that none begins another run. */
  override [HALT](graceMs?: number): Stopping | undefined {
    if (this[STOPPING]) return super[HALT](graceMs);
    const stopping = super[HALT](graceMs);
    if (stopping) void this.#stopAll(stopping);
    return stopping;
  }

  /** @internal */
  override [MEMBERS](): readonly Loop[] {
    return this[SUPERVISOR].withLeaving(this.loops);
  }

  /** A subscriber hears of a member's end before the set does, and may already add its successor. */
  #memberNamed(name: string): L | undefined {
    const loop = this.#loops.get(name);
    const hasEnded = loop?.state === 'stopped' || (loop?.state === 'failed' && !this.#restarts);
    if (!hasEnded || !this[SUPERVISOR].membershipOf(loop)?.exit) return loop;
    this.#loops.delete(name);
    void this[SUPERVISOR].remove(loop);
    return undefined;
  }

  #stopAll(stopping: Stopping): Promise<void>[] {
    return this[SUPERVISOR].members.flatMap((member) => member.stop(stopping.graceLeft) ?? []);
  }

  /** Members that end because the set stops are kept, and start again with it. */
  #forgetIfEnded(member: Membership): void {
    const { loop } = member;
    if (member.isRemoved || member.isActive || (this[STOPPING] && !member.wasToldToStop)) return;
    this.#loops.delete(loop.name);
    parents.delete(loop);
    this[SUPERVISOR].release(member);
  }
}
