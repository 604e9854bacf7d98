import { type Cancellation, Token } from '../cancellation/token.js';
import { LoopwireError, show } from '../support/errors.js';
import { report } from '../lifecycle/emit.js';
import { STOPPING } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import type { Journal } from '../runs/journal.js';
import { noop } from '../support/deferred.js';
import { toClock } from '../time/clock.js';
import type { ClusterMember, ClusterTurn, LoopCluster } from './cluster.js';
import type { LoopRecord } from '../runs/store.js';

/** How long the cluster has to answer once a stop's grace has run out. A stop gives up after 1 s. */
const OVERTIME_MS = 500;
/** How long a loop that has ended tries to hand its turn on. */
const LEAVING_MS = 2000;

/** @internal A loop's place in a cluster for one start. It holds the turn, and sees that no wait outlasts a stop. */
export class Seat {
  /** Set from a claim until the release, also if the turn is lost. */
  turn: ClusterTurn | undefined;
  readonly #loop: Loop;
  readonly #journal: Journal;
  readonly #member: ClusterMember;
  /** Follows the `expired` of a stop that may not have begun yet. */
  #expired: Cancellation = new Token();
  readonly #waits = new Set<() => void>();
  /** The claim or release under way. */
  #change: Promise<unknown> = Promise.resolve();
  #hasLeft = false;

  constructor(loop: Loop, cluster: LoopCluster, journal: Journal) {
    this.#loop = loop;
    this.#journal = journal;
    this.#member = cluster.join(loop.name, (error) => report(loop, error));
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

  /** The limit is on each wait, not on the turn: a run that outstays its stop must still keep others out. */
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
