import { isCancellation, LoopwireError, show } from '../support/errors.js';
import { report } from '../lifecycle/emit.js';
import { CLOCK, FAIL } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import { type SlotRules, CronTimetable } from '../runs/cron-timetable.js';
import { findTimeInSeconds, toStoredNext } from '../runs/record-times.js';
import { Journal } from '../runs/journal.js';
import type { Timetable } from '../runs/timetable.js';
import type { LoopRecord } from '../runs/store.js';
import { noop } from '../support/deferred.js';
import { type LoopCluster, requireCluster } from './cluster.js';
import { joinCluster } from './members.js';
import { TurnHolder } from './turn-holder.js';

/** While another process has the turn, the wait between reads of the record doubles from the first of these to the second. */
const FIRST_WAIT_MS = 10;
const LONGEST_WAIT_MS = 500;

/** @internal */
export interface SharedSlotRules extends SlotRules {
  /** The time after which the slots of a loop that is new to the cluster begin. Default: its start. */
  readonly firstAfter?: (now: number) => number;
  readonly runsOnResume?: boolean;
}

/**
 * @internal A timetable whose place is kept by a cluster. Each process waits for a slot by its own clock, then
 * looks at the record until it shows the slot as done or the process gets the turn and runs it. Only what is
 * decided with the turn counts, so no slot is given twice, whatever the clocks and schedules of the others say.
 */
export class SharedTimetable implements Timetable {
  readonly hasFixedSlots = true;
  readonly runsOnResume: boolean;
  readonly journal = new Journal(undefined);
  holder!: TurnHolder;
  #rules: SharedSlotRules;
  readonly #cluster: LoopCluster;
  #timetable: CronTimetable;
  #loop!: Loop;
  #wake = noop;
  /** Where this process would begin if it were the first. */
  #start = 0;
  /** The highest `last` that this process has seen. It restores the place if the cluster loses the record. */
  #highestLast = -Infinity;
  /** When this process was last held or paused. */
  #heldUntil = -Infinity;
  /** Whether the record must be read even if no slot is due. */
  #mustRead = true;
  #isPolling = false;
  #hasReportedDamage = false;
  #waitMs = 0;

  constructor(rules: SharedSlotRules, cluster: LoopCluster) {
    requireCluster(cluster);
    this.#rules = rules;
    this.#cluster = cluster;
    this.#timetable = new CronTimetable(this.#localRules());
    this.runsOnResume = rules.runsOnResume === true;
  }

  get zone(): string | undefined {
    return this.#rules.zone;
  }

  /** Only the record can tell that the last slot is done, since another process may have it. */
  get isOver(): boolean {
    return this.#timetable.isOver && !this.#mustRead && !this.#isPolling && !this.holder.turn;
  }

  /** A slot that is already due may go to any process, so this gives the first slot in the future. */
  get nextAt(): number {
    const now = this.#loop[CLOCK].now();
    return this.#timetable.nextAt > now ? this.#timetable.nextAt : this.#rules.after(now);
  }

  get last(): number {
    return this.#timetable.last;
  }

  periodAt(time: number): number {
    return this.#timetable.periodAt(time);
  }

  /** Comes before `begin`. `wake` makes the loop call `take`. */
  join(loop: Loop, wake: () => void): void {
    this.#loop = loop;
    this.#wake = wake;
    const member = joinCluster(loop, this.#cluster, this.#rules.recordName ?? loop.name, 'scheduled');
    this.holder = new TurnHolder(loop, member, this.journal);
  }

  begin(now: number): void {
    this.#timetable = new CronTimetable(this.#localRules());
    this.#timetable.begin(now, undefined);
    this.#start = this.#rules.firstAfter?.(now) ?? this.#timetable.last;
    this.#highestLast = this.#heldUntil = -Infinity;
    this.#mustRead = true;
    this.#isPolling = this.#hasReportedDamage = false;
    this.#waitMs = 0;
  }

  /** Changes the slots of this process alone, much as if it had started now with the new rules. */
  reschedule(now: number, rules: SharedSlotRules): void {
    this.#rules = rules;
    this.#timetable.reschedule(now, this.#localRules());
    this.#start = this.#timetable.last;
  }

  wait(now: number): number {
    if (this.#isPolling) return Infinity;
    return this.holder.turn || this.#mustRead ? 0 : this.#timetable.wait(now);
  }

  mayProceed(isAsked: boolean, isBlocked: boolean): boolean {
    if (this.#isPolling) return !isAsked;
    if (!this.holder.hasTurn || (isBlocked && !isAsked)) this.#release();
    if (!isAsked || this.holder.hasTurn) return true;
    this.#startPoll(true);
    return false;
  }

  take(now: number): number | undefined {
    if (this.#isPolling) return undefined;
    if (!this.holder.hasTurn) {
      if (this.wait(now) <= 0) this.#startPoll(false);
      return undefined;
    }
    const slot = this.#timetable.take(now);
    if (slot === undefined) this.#release();
    return slot;
  }

  interrupt(now: number): void {
    this.#timetable.interrupt(now);
  }

  ended(now: number, slot: number | undefined): void {
    this.#timetable.ended(now, slot);
    if (slot !== undefined) this.#highestLast = this.last;
  }

  /** The others may yet run these slots, so they are given up only if they are still there at the next turn. */
  skip(now: number): void {
    this.#heldUntil = now;
    this.#mustRead = true;
  }

  /** Called after a run. The turn is kept only if another slot is due already. */
  releaseUnlessDue(now: number): void {
    if (!this.holder.hasTurn || this.#timetable.wait(now) > 0) this.#release();
  }

  #localRules(): SlotRules {
    const rules = this.#rules;
    // Without the turn, a slot that this process passes over may be running elsewhere.
    return { ...rules, onMissed: (...missed) => this.holder.hasTurn && rules.onMissed(...missed) };
  }

  #release(): void {
    if (this.holder.hasTurn) this.journal.write({ last: this.last }).catch(noop);
    else if (this.holder.turn) this.#pollLater(LONGEST_WAIT_MS);
    this.holder.release();
  }

  #startPoll(isAsked: boolean): void {
    const { cancellation } = this.#loop;
    this.#isPolling = true;
    this.#poll(isAsked).then(
      () => {
        if (cancellation.isRequested()) return;
        this.#isPolling = false;
        this.#wake();
      },
      (error: unknown) => isCancellation(error) || this.#loop[FAIL](error),
    );
  }

  /** Reads the record, and claims the turn if a run is wanted or the record needs repair. */
  async #poll(isAsked: boolean): Promise<void> {
    const { holder } = this;
    const { cancellation } = this.#loop;
    if (this.#waitMs > 0) {
      // However many loops are waiting, this one looks again at its next slot, and soon if its run was asked for.
      const mostMs = isAsked ? 0 : this.nextAt - this.#loop[CLOCK].now();
      await holder.member.pause(this.#waitMs, mostMs, cancellation);
    }
    const record = await holder.read();
    cancellation.throwIfRequested();
    if (!record || this.#isDamaged(record)) return this.#pollLater(LONGEST_WAIT_MS);
    const isBehind = !(record.last !== undefined && record.last >= this.#highestLast);
    // A hold that comes during the claim must not cost the others this slot.
    const heldUntil = this.#heldUntil;
    this.#follow(record, heldUntil);
    if (isAsked || isBehind || this.#timetable.wait(this.#loop[CLOCK].now()) <= 0) {
      await holder.claim((last) => toStoredNext(this.#rules.after(last)));
      cancellation.throwIfRequested();
      if (!holder.turn) return this.#pollLater(Math.max(this.#waitMs * 2, FIRST_WAIT_MS));
      if (holder.turn.record.last === undefined && this.#highestLast > -Infinity) this.#reportLoss();
      // If this fails the turn is lost, which the next step sees.
      await this.journal.write(this.#follow(holder.turn.record, heldUntil)).catch(noop);
      cancellation.throwIfRequested();
      if (holder.hasTurn) this.#highestLast = this.last;
    }
    this.#mustRead = false;
    this.#waitMs = 0;
  }

  #pollLater(ms: number): void {
    this.#mustRead = true;
    this.#waitMs = Math.min(ms, LONGEST_WAIT_MS);
  }

  /** Sets this process's place from a record, and returns the place that the record should have. */
  #follow(record: LoopRecord, heldUntil: number): LoopRecord {
    const known = this.#highestLast;
    const isOutdated = (record.last ?? -Infinity) < known && (record.unfinished ?? Infinity) <= known;
    const unfinished = isOutdated ? undefined : record.unfinished;
    this.#highestLast = Math.max(known, record.last ?? -Infinity);
    // The schedule may have changed. Nothing was missed before the old schedule's next slot was due.
    const kept = Math.min((record.next ?? -Infinity) - 1, this.#start);
    const last = Math.max(this.#highestLast > -Infinity ? this.#highestLast : this.#start, kept);
    this.#timetable.begin(this.#loop[CLOCK].now(), { last, unfinished });
    this.#timetable.skip(heldUntil);
    return { last: this.last, unfinished };
  }

  /** The loop waits for a damaged record to be corrected, and says so once. */
  #isDamaged(record: LoopRecord): boolean {
    const fault = findTimeInSeconds(record, this.#loop[CLOCK].now());
    if (fault && !this.#hasReportedDamage) {
      const message = `The cluster's record of the loop ${show(this.#loop.name)} is damaged: ${fault}.`;
      report(this.#loop, new LoopwireError('ERR_CLUSTER_RECORD_DAMAGED', message));
    }
    return (this.#hasReportedDamage = fault !== undefined);
  }

  #reportLoss(): void {
    const message =
      `The cluster has lost the record of the loop ${show(this.#loop.name)}, and any checkpoint with it. ` +
      'The schedule goes on. To keep the record, turn on persistence where it is stored.';
    report(this.#loop, new LoopwireError('ERR_CLUSTER_RECORD_LOST', message));
  }
}
