import type { Cancellation } from './cancellation/token.js';
import { Candidacy } from './cluster/candidacy.js';
import { type LoopCluster, requireCluster } from './cluster/cluster.js';
import { ClusterEntry } from './cluster/members.js';
import { inContextOf } from './lifecycle/context.js';
import { report } from './lifecycle/emit.js';
import {
  ENTER,
  FAIL,
  HALT,
  IS_READY,
  MEMBERS,
  PAUSES,
  REFRESH,
  SIGNAL_MEMBERS,
  STARTUP,
  STOPPING,
  STORAGE,
  SUPERVISOR,
} from './lifecycle/keys.js';
import { forgetRestart } from './lifecycle/pending-restarts.js';
import { announceReadiness, isReady } from './lifecycle/readiness.js';
import type { LoopOptions } from './lifecycle/settings.js';
import { Loop } from './loop.js';
import type { Membership } from './supervision/membership.js';
import { Supervisor } from './supervision/supervisor.js';
import { SupervisorLoop } from './supervisor-loop.js';
import { invalidArgument, invalidValue, show } from './support/errors.js';
import { requireOptions } from './support/options.js';

/** The options of `SingletonLoop`. */
export interface SingletonLoopOptions extends Omit<LoopOptions, 'name' | 'unref'> {
  /** What `bullmqCluster()` returns. */
  readonly cluster: LoopCluster;
}

/**
 * Runs a loop or a group in one process at a time, among those that run a `SingletonLoop` of this name. The others
 * wait as `paused`, and count as ready. A leader that is no longer sure of its lock stops the inner loop with no
 * grace, and then waits as the others do. When the inner loop ends or fails otherwise, so does this one, and another
 * process takes over. While it is suspended, the leader holds the inner loop and no other process takes the lead.
 *
 * A leader that is held keeps the lead and holds its inner loop, and a held process that waits does not take the lead.
 * A leader passes signals on, and the others drop them. `whenReady` of a loop inside waits until this process leads.
 *
 * @example
 * ```ts
 * import { type Loop, type LoopCluster, runUntilShutdown, SingletonLoop } from 'loopwire';
 *
 * declare const bot: Loop, cluster: LoopCluster;
 *
 * await runUntilShutdown(new SingletonLoop(bot, 'bot', { cluster }));
 * ```
 */
export class SingletonLoop extends SupervisorLoop {
  /** @internal */
  override readonly [SUPERVISOR]: Supervisor;
  /** @internal */
  readonly [STORAGE]: ClusterEntry;
  readonly #inner: Loop;
  /** Set from the start of the inner loop until its exit. It is requested if the lock is lost meanwhile. */
  #lost: Cancellation | undefined;

  constructor(loop: Loop, name: string, options: SingletonLoopOptions) {
    if (!(loop instanceof Loop))
      throw invalidArgument(`The first argument of a SingletonLoop must be a Loop, not ${show(loop)}.`);
    if (typeof name !== 'string' || name === '')
      throw invalidArgument(
        'A SingletonLoop needs a name, as in new SingletonLoop(loop, "bot", { cluster }).',
      );
    requireCluster(options?.cluster);
    if ((options as LoopOptions).unref)
      throw invalidArgument('A SingletonLoop cannot be unref: its connection keeps the process alive.');
    if (new.target === SingletonLoop)
      requireOptions(options, 'A SingletonLoop', ['cluster', 'clock', 'signal', 'grace']);
    super({ ...options, name });
    this.#inner = loop;
    this[STORAGE] = new ClusterEntry(this, options.cluster, name, 'singleton');
    this[SUPERVISOR] = new Supervisor({
      loop: this,
      startsAtAnyTime: true,
      policyFor: () => undefined,
      onChange: (inner) => this.#onChange(inner),
      onEnded: () => {
        if (this.isLeader) this[HALT]();
      },
      // Work that is cut off may well fail, and that must not keep this process from leading again.
      onFailed: (_, error) => (this.isLeader ? this[FAIL](error) : report(loop, error)),
    });
    this[SUPERVISOR].register(loop);
  }

  /** Whether this process runs the inner loop now, and is sure of its lock. */
  get isLeader(): boolean {
    return this.#lost?.isRequested() === false;
  }

  protected override async loop(): Promise<void> {
    const inner = this[SUPERVISOR].supervise(this.#inner);
    const candidacy = new Candidacy(this, this[STORAGE].join());
    this[SIGNAL_MEMBERS]();
    this[REFRESH]();
    this.cancellation.subscribe(() => {
      const stopping = this[STOPPING];
      if (stopping) void inner.stop(stopping.graceLeft);
      stopping?.expired.subscribe(() => inner.expire());
    });
    try {
      await candidacy.run({
        mayLead: () => !this[PAUSES]?.isBlocking && !inner.isActive,
        lead: (lost) => this.#lead(inner, lost),
        onStandby: () => {
          forgetFailedStarts(this.#inner);
          // Signals that were kept for a restart would be stale by the next time that this process leads.
          forgetRestart(this.#inner);
        },
      });
    } finally {
      await inner.stop(0);
      this[SUPERVISOR].releaseAll();
    }
  }

  /** @internal */
  override [ENTER](state: 'running' | 'paused' | 'held'): void {
    super[ENTER](state === 'running' && !this.isLeader ? 'paused' : state);
  }

  /** @internal */
  override [MEMBERS](): readonly Loop[] {
    return [this.#inner];
  }

  /** @internal */
  override [IS_READY](): boolean {
    return !this.isLeader || isReady(this.#inner);
  }

  async #lead(inner: Membership, lost: Cancellation): Promise<void> {
    this.#lost = lost;
    const unsubscribe = lost.subscribe(() =>
      inContextOf(this, () => {
        inner.expire();
        this.#announce();
      }),
    );
    try {
      this[REFRESH]();
      // A subscriber that heard of the new state may have stopped this loop.
      if (!this[STOPPING]) inner.start();
      while (inner.exit) await inner.exit;
    } finally {
      unsubscribe();
      this.#lost = undefined;
      this.#announce();
    }
  }

  #announce(): void {
    this[REFRESH]();
    announceReadiness(this);
  }

  #onChange(inner: Membership): void {
    if (!this.isLeader && inner.loop.isRunning() && !inner.loop[STOPPING]) {
      inner.expire();
      const message = `The loop ${show(inner.loop.toString())} is stopped, since only its SingletonLoop may start it.`;
      report(this, invalidValue(message));
    }
    announceReadiness(this);
  }
}

/** A start that is tried again gets only the rest of its `startTimeout`, which a wait for the lead would use up. */
function forgetFailedStarts(loop: Loop): void {
  loop[STARTUP]?.cancelRetry();
  loop[MEMBERS]().forEach(forgetFailedStarts);
}
