import { CompositeCancellation } from '../cancellation/sources.js';
import { delay } from '../cancellation/timing.js';
import type { Cancellation } from '../cancellation/token.js';
import { report } from '../lifecycle/emit.js';
import { STOPPING } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import type { LoopRecord } from '../runs/store.js';
import { noop } from '../support/deferred.js';
import { LoopwireError, show } from '../support/errors.js';
import { toClock } from '../time/clock.js';
import { showMillis } from '../time/duration.js';
import { type ClusterMember, type ClusterTurn, joinCluster, type LoopCluster } from './cluster.js';

/** How long a loop that is stopping waits for an answer from its cluster. */
const LEAVING_MS = 2000;
/** How long it waits once the grace has run out. A stop gives up after 1 s. */
const PAST_GRACE_MS = 500;

/** @internal What a candidacy needs from its `SingletonLoop`. */
export interface Candidate {
  /** While this is false, the turn is left to other processes. */
  mayLead(): boolean;
  /** Does the leader's work, and resolves when that has ended. */
  lead(lost: Cancellation): Promise<void>;
  /** Called each time that this process does not get the turn. */
  onStandby(): void;
}

/**
 * @internal Asks for a cluster's turn during one start of a `SingletonLoop`. Whoever has the turn leads. Its waits are
 * for other processes, so they are in real time, whatever the loop's clock.
 *
 * Each leader saves a record before it begins. A process that has seen that record and later finds none knows that the
 * cluster has lost its data, and with it the lock of a leader that may still be at work.
 */
export class Candidacy {
  readonly #loop: Loop;
  readonly #member: ClusterMember;
  #hasSeenRecord = false;

  constructor(loop: Loop, cluster: LoopCluster) {
    this.#loop = loop;
    this.#member = joinCluster(loop, cluster, loop.name, 'singleton');
  }

  /** Resolves once the loop is stopping and the turn has been handed on. */
  async run(candidate: Candidate): Promise<void> {
    const member = this.#member;
    const { cancellation } = this.#loop;
    try {
      while (!cancellation.isRequested()) {
        const turn = candidate.mayLead() ? await this.#ask(member.claim()) : undefined;
        if (turn) await this.#use(turn, candidate);
        else candidate.onStandby();
        if (!this.#hasSeenRecord && !cancellation.isRequested())
          this.#hasSeenRecord = wasSaved(await this.#ask(member.read()));
        await delay(member.pollMs, { signal: cancellation }).catch(noop);
      }
    } finally {
      await member.close();
    }
  }

  async #use(turn: ClusterTurn, candidate: Candidate): Promise<void> {
    const mayLead = (): boolean => !this.#loop[STOPPING] && !turn.lost.isRequested() && candidate.mayLead();
    try {
      if (!wasSaved(turn.record)) {
        if (this.#hasSeenRecord) await this.#outwaitLostLock(turn);
        if (mayLead()) await this.#ask(turn.save({ last: Date.now() }));
      }
      if (!mayLead()) return;
      this.#hasSeenRecord = true;
      await candidate.lead(turn.lost);
    } finally {
      await this.#ask(turn.release(), () => {
        const what = `The loop ${show(this.#loop.name)} left its cluster without an answer from it.`;
        report(
          this.#loop,
          new LoopwireError('ERR_CLUSTER_UNAVAILABLE', `${what} Another leads when its lock has lapsed.`),
        );
      });
    }
  }

  async #outwaitLostLock(turn: ClusterTurn): Promise<void> {
    const { lockMs } = this.#member;
    const message =
      `The cluster has lost the record of the loop ${show(this.#loop.name)}. This process leads in ` +
      `${showMillis(lockMs)}, when the last leader must have stopped. To keep the record, turn on persistence.`;
    report(this.#loop, new LoopwireError('ERR_CLUSTER_RECORD_LOST', message));
    await delay(lockMs, { signal: new CompositeCancellation(this.#loop.cancellation, turn.lost) }).catch(
      noop,
    );
  }

  /**
   * The cluster's answer, or `undefined` after a fault, which the member has reported. If a stop has waited too long
   * for it, the member is closed, and that ends the call.
   */
  async #ask<T>(answer: Promise<T>, onGivenUp = noop): Promise<T | undefined> {
    const giveUp = (): void => {
      void this.#member.close();
      onGivenUp();
    };
    const leaving = toClock(undefined).createTimer(giveUp);
    const pastGrace = toClock(undefined).createTimer(giveUp);
    let unsubscribeGrace: (() => void) | undefined;
    const unsubscribeStop = this.#loop.cancellation.subscribe(() => {
      leaving.set(LEAVING_MS);
      unsubscribeGrace = this.#loop[STOPPING]?.expired.subscribe(() => pastGrace.set(PAST_GRACE_MS));
    });
    const result = await answer.catch(() => undefined);
    unsubscribeStop();
    unsubscribeGrace?.();
    leaving.clear();
    pastGrace.clear();
    return result;
  }
}

function wasSaved(record: LoopRecord | undefined): boolean {
  return record?.last !== undefined;
}
