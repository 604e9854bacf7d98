import type { Loop } from '../loop.js';
import type { Journal } from '../records/journal.js';
import type { LoopRecord } from '../records/store.js';
import { noop } from '../support/deferred.js';
import { AnswerLimits } from './answer-limits.js';
import type { ClusterMember, ClusterTurn } from './cluster.js';

const IF_GIVEN_UP = 'The others go on when its lock has lapsed, and may repeat its last run.';

/**
 * @internal Claims and releases a cluster's turn for one start of a loop. The turn itself has no time limit, because a
 * run that ignores a stop must still keep other processes out.
 */
export class TurnHolder {
  readonly member: ClusterMember;
  /** Set from a claim until the release, also if the turn is lost. */
  turn: ClusterTurn | undefined;
  readonly #journal: Journal;
  readonly #limits: AnswerLimits;
  /** The claim or release under way. */
  #change: Promise<unknown> = Promise.resolve();
  #hasLeft = false;

  constructor(loop: Loop, member: ClusterMember, journal: Journal) {
    this.member = member;
    this.#journal = journal;
    this.#limits = new AnswerLimits(loop, member);
  }

  /** Whether a run may begin. */
  get hasTurn(): boolean {
    return this.turn?.lost.isRequested() === false;
  }

  /** The record, or `undefined` if it cannot be had now. `first` is offered to a cluster that has none. */
  async read(first: LoopRecord | undefined): Promise<LoopRecord | undefined> {
    await this.#change;
    return this.member.read(first).catch(() => undefined);
  }

  /** Tries for the turn. While it lasts, the journal writes to the cluster, with `next` worked out by `after`. */
  async claim(after: (last: number) => number): Promise<void> {
    if (this.#hasLeft) return;
    const limit = <T>(answer: Promise<T>): Promise<T> => this.#limits.limit(answer, IF_GIVEN_UP);
    const claimed = this.member.claim().then((turn) => {
      this.turn = turn;
      if (!turn) return;
      this.#journal.adopt({
        record: turn.record,
        save: (record) => limit(turn.save({ ...record, next: after(record.last!) })),
        close: () => limit(turn.release()),
      });
    }, noop);
    await (this.#change = limit(claimed));
  }

  /** Hands the turn on, once the journal's writes have ended. */
  release(): void {
    if (!this.turn) return;
    this.turn = undefined;
    this.#change = this.#journal.close();
  }

  /** Never rejects. Without `release`, a turn is left to lapse. */
  async leave(release: boolean): Promise<void> {
    this.#hasLeft = true;
    this.#limits.leave();
    await this.#change;
    if (!release) this.member.close();
    this.release();
    await this.#change;
    this.member.close();
  }
}
