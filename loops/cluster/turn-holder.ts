import { type Cancellation, Token } from '../cancellation/token.js';
import { LoopwireError, show } from '../support/errors.js';
import { report } from '../lifecycle/emit.js';
import { STOPPING } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import type { Journal } from '../runs/journal.js';
import { noop } from '../support/deferred.js';
import { toClock } from '../time/clock.js';
import { type ClusterMember, type ClusterTurn, joinCluster, type LoopCluster } from './cluster.js';
import type { LoopRecord } from '../runs/store.js';

/** How long the cluster has to answer once a stop's grace has run out. A stop gives up after 1 s. */
const OVERTIME_MS = 500;
/** How long a loop that has ended tries to hand its turn on. */
const LEAVING_MS = 2000;

/**
 * @internal Claims and releases a cluster's turn for one start of a loop. It limits each wait for the cluster, so
 * that a stop keeps its deadline when the cluster does not answer.
 */
export class TurnHolder {
  /** Set from a claim until the release, also if the turn is lost. */
  turn: ClusterTurn | undefined;
  readonly #loop: Loop;
  readonly #journal: Journal;
  readonly #member: ClusterMember;
  /** Requested when a stop's grace has run out. Until a stop begins, it is a token that is never requested. */
  #expired: Cancellation = new Token();
  /** For each wait under way, the function that starts its time limit. */
  readonly #waits = new Set<() => void>();
  /** The claim or release under way. */
  #change: Promise<unknown> = Promise.resolve();
  #hasLeft = false;

  constructor(loop: Loop, cluster: LoopCluster, journal: Journal, recordName = loop.name) {
    this.#loop = loop;
    this.#journal = journal;
    this.#member = joinCluster(loop, cluster, recordName);
    loop.cancellation.subscribe(() => {
      this.#expired = loop[STOPPING]?.expired ?? this.#expired;
      this.#expired.subscribe(() => this.#waits.forEach((limit) => limit()));
    });
  }

  /** Whether a run may begin. */
  get hasTurn(): boolean {
    return this.turn?.lost.isRequested() === false;
  }

  /** The record, or `undefined` if it cannot be had now. */
  async read(): Promise<LoopRecord | undefined> {
    await this.#change;
    return this.#member.read().catch(() => undefined);
  }

  /** Tries for the turn. While it lasts, the journal writes to the cluster, with `next` worked out by `after`. */
  async claim(after: (last: number) => number): Promise<void> {
    if (this.#hasLeft) return;
    const claimed = this.#member.claim().then((turn) => {
      this.turn = turn;
      if (!turn) return;
      this.#journal.adopt({
        record: turn.record,
        save: (record) => this.#limit(turn.save({ ...record, next: after(record.last!) })),
        close: () => this.#limit(turn.release()),
      });
    }, noop);
    await (this.#change = this.#limit(claimed));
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
    const timer = toClock(undefined).createTimer(() => this.#giveUp());
    timer.set(LEAVING_MS);
    await this.#change;
    if (!release) await this.#member.close();
    this.release();
    await this.#change;
    timer.clear();
    await this.#member.close();
  }

  /**
   * Gives up on the cluster if `answer` is still missing shortly after a stop's grace. The turn itself has no
   * limit, because a run that ignores the stop must still keep other processes out.
   */
  #limit<T>(answer: Promise<T>): Promise<T> {
    const timer = toClock(undefined).createTimer(() => this.#giveUp());
    const limit = (): void => timer.set(OVERTIME_MS);
    if (this.#expired.isRequested()) limit();
    this.#waits.add(limit);
    return answer.finally(() => {
      this.#waits.delete(limit);
      timer.clear();
    });
  }

  #giveUp(): void {
    void this.#member.close();
    const message =
      `The loop ${show(this.#loop.name)} left its cluster without an answer from it. ` +
      'The others go on when its lock has lapsed, and may repeat its last run.';
    report(this.#loop, new LoopwireError('ERR_CLUSTER_UNAVAILABLE', message));
  }
}
