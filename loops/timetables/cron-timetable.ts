import type { LoopRecord } from '../records/store.js';
import { jitterOf, type Timetable } from './timetable.js';

/** What a cron loop does about slots that passed while it could not run: the latest, every one, or none. */
export type MissedPolicy = 'once' | 'all' | 'skip';

/** @internal */
export type MissedReason = 'late' | 'busy' | 'held';

/** @internal Where a loop's slots are, and what it does about those that it misses. */
export interface SlotRules {
  readonly name: string;
  /** The name of the record, if it is not `name`. */
  readonly recordName?: string;
  readonly zone?: string;
  readonly missed: MissedPolicy;
  readonly jitterMs: number;
  /** The slot of a one-time loop. It is made up at a first start, and waits through a hold or another run. */
  readonly onlySlot?: number;
  /** The first slot strictly after a time, or Infinity if there is none. */
  after(time: number): number;
  onMissed(slot: number, reason: MissedReason, through?: number): void;
}

/** Timers stand still in a suspend and know nothing of a clock being set, so no wait is longer than this. */
const CHECK_MS = 60_000;
/** With `missed: 'skip'`, a slot this late no longer runs. */
const LATE_MS = 60_000;
/** A slot that is less late than this is on time. */
const ON_TIME_MS = 1000;
const MAX_CATCH_UP = 1000;
/** A change of schedule this soon after a start is taken for a setting that the program applies as it starts. */
const SETUP_MS = 60_000;

/** @internal Gives each slot once, and never before the wall clock has reached it. */
export class CronTimetable implements Timetable {
  #rules: SlotRules;
  /** Slots up to here have been run, skipped or put in the backlog. It never goes back, though the clock may. */
  #cursor = -Infinity;
  /** The first slot after the cursor. */
  #next = 0;
  /** When that slot's run starts, which jitter may put off. */
  #nextStart = Infinity;
  /** The slots that are due and still to be run, oldest first. */
  #backlog: number[] = [];
  /** A slot whose run was cut short. No policy skips it. */
  #unfinished: number | undefined;
  /** The runs of the slots up to here make up for lost time. */
  #catchUpEnd = -Infinity;
  #runBegan = 0;
  /** When the loop first started. */
  #began: number | undefined;
  /** The time in which the record shows that slots were missed, if there was one before the latest start. */
  #downtime: { readonly after: number; readonly end: number } | undefined;

  constructor(rules: SlotRules) {
    this.#rules = rules;
  }

  get hasFixedSlots(): boolean {
    return true;
  }

  get zone(): string | undefined {
    return this.#rules.zone;
  }

  get recordName(): string | undefined {
    return this.#rules.recordName;
  }

  get isOver(): boolean {
    return this.nextAt === Infinity;
  }

  get hasUnfinished(): boolean {
    return this.#unfinished !== undefined;
  }

  get nextAt(): number {
    return this.#unfinished ?? this.#backlog[0] ?? this.#nextStart;
  }

  get last(): number {
    return this.#backlog.length > 0 ? this.#backlog[0]! - 1 : this.#cursor;
  }

  periodAt(time: number): number {
    const slot = this.#rules.after(time);
    return slot === Infinity ? Infinity : this.#rules.after(slot) - slot;
  }

  slotAfter(last: number): number {
    return this.#rules.after(last);
  }

  begin(now: number, record: LoopRecord | undefined): void {
    this.#began ??= now;
    this.#backlog = [];
    this.#downtime = undefined;
    this.#unfinished = record?.unfinished;
    if (record?.last !== undefined) {
      this.#moveTo(Math.max(record.last, record.unfinished ?? -Infinity));
      // The schedule may have changed. Nothing was missed before the old schedule's next slot was due.
      const kept = Math.min((record.next ?? -Infinity) - 1, now);
      if (this.#next <= kept) this.#moveTo(kept);
      const hasMissed = record.next !== undefined && record.next <= now;
      if (hasMissed) this.#downtime = { after: Math.max(this.#cursor, kept), end: now };
      return;
    }
    const { onlySlot } = this.#rules;
    if (onlySlot !== undefined) return this.#moveTo(Math.max(this.#cursor, onlySlot - 1));
    // A first start makes up nothing. It does take a past slot whose jittered start is still ahead.
    this.#moveTo(Math.max(this.#cursor, now - this.#rules.jitterMs));
    while (this.#nextStart <= now) this.#moveTo(this.#next);
  }

  /** Changes the slots between runs. A slot that is owed or due is still run if the new rules have it too. */
  reschedule(now: number, rules: SlotRules): void {
    const isSlot = (slot: number): boolean => rules.after(slot - 1) === slot;
    for (const slot of this.#backlog) if (!isSlot(slot)) this.#rules.onMissed(slot, 'late');
    this.#backlog = this.#backlog.filter(isSlot);
    const due = this.#next;
    const isKept = due > this.#cursor && due <= now && isSlot(due) && rules.after(due) > now;
    this.#rules = rules;
    this.#moveTo(this.#owedAfter(now) ?? (isKept ? due - 1 : Math.max(this.#cursor, now)));
  }

  wait(now: number): number {
    if (this.#unfinished !== undefined || this.#backlog.length > 0) return 0;
    return Math.min(this.#nextStart - now, CHECK_MS);
  }

  take(now: number): number | undefined {
    this.#runBegan = now;
    // Slots are a second apart or more, so one that is on time is the only one due.
    const isOnTime = now >= this.#nextStart && now - this.#next < ON_TIME_MS;
    if (isOnTime && this.#backlog.length === 0 && this.#unfinished === undefined) {
      this.#moveTo(this.#next);
      return this.#cursor;
    }
    this.interrupt(now);
    const slot = this.#unfinished ?? this.#backlog.shift();
    this.#unfinished = undefined;
    return slot;
  }

  interrupt(now: number): void {
    const isLate = now - this.#nextStart >= ON_TIME_MS;
    this.#collect(now);
    if (isLate) this.#catchUpEnd = this.#cursor;
  }

  ended(now: number, slot: number | undefined): void {
    // A slot that falls on the very end of the run did not pass during it.
    if (this.#nextStart >= now || this.#rules.onlySlot !== undefined) return;
    if (this.#rules.missed === 'all' && this.#isCatchingUp(now, slot)) return this.#collect(now);
    for (const passed of this.#pass(now - 1, 'busy')) this.#rules.onMissed(passed, 'busy');
  }

  putBack(_now: number, slot: number): void {
    this.#unfinished = slot;
  }

  skip(now: number): void {
    if (this.#rules.onlySlot !== undefined) return;
    for (const slot of this.#pass(now, 'held')) this.#rules.onMissed(slot, 'held');
  }

  /** The start of the downtime, if the loop has only just started and has not yet made up for it. */
  #owedAfter(now: number): number | undefined {
    if (!this.#downtime) return undefined;
    const { after, end } = this.#downtime;
    return this.#cursor <= after && now - end < SETUP_MS ? after : undefined;
  }

  /**
   * Whether slots came due during a run because the loop was behind, and not because its runs are too long for the
   * schedule. A loop whose runs are too long has to skip slots, or it would never catch up.
   */
  #isCatchingUp(now: number, slot: number | undefined): boolean {
    if (slot === undefined) return this.#backlog.length > 0;
    return slot <= this.#catchUpEnd || now - this.#runBegan <= this.#rules.after(slot) - slot;
  }

  /** Moves the slots that are due into the backlog, as far as the policy allows. */
  #collect(now: number): void {
    if (this.#nextStart > now) return;
    const { missed } = this.#rules;
    const due = this.#backlog.concat(this.#pass(now, 'late'));
    const isSkipped = missed === 'skip' && this.#isTooLate(now, due.at(-1)!);
    this.#backlog = isSkipped ? [] : due.splice(missed === 'all' ? -MAX_CATCH_UP : -1);
    for (const slot of due) this.#rules.onMissed(slot, 'late');
  }

  #isTooLate(now: number, slot: number): boolean {
    return now - this.#startOf(slot) >= LATE_MS || (slot === this.#rules.onlySlot && slot < this.#began!);
  }

  /** Moves past the slots that start by `now` and returns the latest. Older ones are reported as one range. */
  #pass(now: number, reason: MissedReason): number[] {
    const oldest = this.#next;
    this.#leap(now);
    const slots: number[] = [];
    while (this.#nextStart <= now) {
      slots.push(this.#next);
      this.#moveTo(this.#next);
    }
    if (slots.length <= MAX_CATCH_UP) return slots;
    this.#rules.onMissed(oldest, reason, slots.at(-MAX_CATCH_UP - 1));
    return slots.slice(-MAX_CATCH_UP);
  }

  /** After long downtime, moves the cursor close to `now`, so that not every old slot has to be visited. */
  #leap(now: number): void {
    if (now - this.#next < MAX_CATCH_UP * 1000) return;
    for (let span = MAX_CATCH_UP * 1000; now - span > this.#next; span *= 2) {
      let time = now - span;
      for (let count = 0; count < MAX_CATCH_UP + 2 && time <= now; count++) time = this.#rules.after(time);
      if (time <= now) return this.#moveTo(now - span);
    }
  }

  #moveTo(cursor: number): void {
    this.#cursor = cursor;
    this.#next = this.#rules.after(cursor);
    this.#nextStart = this.#startOf(this.#next);
  }

  /** Jitter never carries a slot past the one after it. */
  #startOf(slot: number): number {
    const rules = this.#rules;
    if (rules.jitterMs === 0 || slot === Infinity) return slot;
    return slot + jitterOf(rules.name, slot, Math.min(rules.jitterMs, rules.after(slot) - slot));
  }
}
