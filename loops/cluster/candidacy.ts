import { CompositeCancellation } from '../cancellation/sources.js';
import { delay } from '../cancellation/timing.js';
import type { Cancellation } from '../cancellation/token.js';
import { report } from '../lifecycle/emit.js';
import { STOPPING } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import type { LoopRecord } from '../records/store.js';
import { noop } from '../support/deferred.js';
import { LoopwireError, show } from '../support/errors.js';
import { showMillis } from '../time/duration.js';
import { AnswerLimits } from './answer-limits.js';
import type { ClusterMember, ClusterTurn } from './cluster.js';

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
  readonly #limits: AnswerLimits;
  #hasSeenRecord = false;

  constructor(loop: Loop, member: ClusterMember) {
    this.#loop = loop;
    this.#member = member;
    this.#limits = new AnswerLimits(loop, member);
    loop.cancellation.subscribe(() => this.#limits.leave());
  }

  /** Resolves once the loop is stopping and the turn has been handed on. */
  async run(candidate: Candidate): Promise<void> {
    const member = this.#member;
    const { cancellation } = this.#loop;
    try {
      while (!cancellation.isRequested()) {
        const turn = await this.#claim(candidate);
        if (turn) await this.#use(turn, candidate);
        else candidate.onStandby();
        await member.pause(member.pollMs, Infinity, cancellation).catch(noop);
      }
    } finally {
      member.close();
    }
  }

  async #claim(candidate: Candidate): Promise<ClusterTurn | undefined> {
    if (this.#hasSeenRecord && !candidate.mayLead()) return undefined;
    const record = await this.#ask(this.#member.read());
    this.#hasSeenRecord ||= wasSaved(record);
    return !this.#loop[STOPPING] && candidate.mayLead() ? this.#ask(this.#member.claim()) : undefined;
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
      await this.#ask(turn.release(), 'Another leads when its lock has lapsed.');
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

  /** The cluster's answer, or `undefined` after a fault, which the member has reported. */
  #ask<T>(answer: Promise<T>, ifGivenUp?: string): Promise<T | undefined> {
    return this.#limits.limit(answer, ifGivenUp).catch(() => undefined);
  }
}

function wasSaved(record: LoopRecord | undefined): boolean {
  return record?.last !== undefined;
}
