import type { LoopRecord } from './store.js';
import { jitterOf, type Timetable } from './timetable.js';

/** What a cron loop does about slots that passed while it could not run: the latest, every one, or none. */
export type MissedPolicy = 'once' | 'all' | 'skip';

/** @internal */
export type MissedReason = 'late' | 'busy' | 'held';

/** @internal */
export interface Calendar {
  readonly name: string;
  readonly zone?: string;
  readonly missed: MissedPolicy;
  readonly jitterMs: number;
  /** The first slot strictly after a time. */
  after(time: number): number;
  onMissed(slot: number, reason: MissedReason, through?: number): void;
}

/** Timers stand still in a suspend and know nothing of a clock being set, so no wait is longer than this. */
const CHECK_MS = 60_000;
/** With `missed: 'skip'`, a slot this late no longer runs. */
const LATE_MS = 60_000;
const MAX_CATCH_UP = 1000;

/** @internal Gives each slot of a calendar once, never early. */
export class CronTimetable implements Timetable {
  readonly #calendar: Calendar;
  /** Slots up to here have been run, skipped or put in the backlog. It never goes back, though the clock may. */
  #cursor = -Infinity;
  #next = 0;
  #nextStart = Infinity;
  #backlog: number[] = [];
  /** A slot whose run was cut short. No policy skips it. */
  #unfinished: number | undefined;

  constructor(calendar: Calendar) {
    this.#calendar = calendar;
  }

  get isCalendar(): boolean {
    return true;
  }

  get zone(): string | undefined {
    return this.#calendar.zone;
  }

  get nextAt(): number {
    return this.#unfinished ?? this.#backlog[0] ?? this.#nextStart;
  }

  get last(): number {
    return this.#backlog.length > 0 ? this.#backlog[0]! - 1 : this.#cursor;
  }

  slotAfter(last: number): number {
    return this.#calendar.after(last);
  }

  begin(now: number, record: LoopRecord | undefined): void {
    this.#backlog = [];
    this.#unfinished = record?.unfinished;
    if (record?.last !== undefined) {
      this.#moveTo(Math.max(record.last, record.unfinished ?? -Infinity));
      // A new schedule makes up no slot from a time when the old one had none to miss.
      const kept = Math.min((record.next ?? -Infinity) - 1, now);
      if (this.#next <= kept) this.#moveTo(kept);
      return;
    }
    // Nothing is made up, but a slot whose jittered start is still ahead cannot have run.
    this.#moveTo(Math.max(this.#cursor, now - this.#calendar.jitterMs));
    while (this.#nextStart <= now) this.#moveTo(this.#next);
  }

  wait(now: number): number {
    if (this.#unfinished !== undefined || this.#backlog.length > 0) return 0;
    return Math.min(this.#nextStart - now, CHECK_MS);
  }

  take(now: number): number | undefined {
    // Slots are a second apart or more, so one that is on time is the only one due.
    const isOnTime = now >= this.#nextStart && now - this.#next < 1000;
    if (isOnTime && this.#backlog.length === 0 && this.#unfinished === undefined) {
      this.#moveTo(this.#next);
      return this.#cursor;
    }
    this.interrupt(now);
    const slot = this.#unfinished ?? this.#backlog.shift();
    this.#unfinished = undefined;
    return slot;
  }

  /** Moves the slots that are due into the backlog, as far as the policy allows. */
  interrupt(now: number): void {
    if (this.#nextStart > now) return;
    const { missed } = this.#calendar;
    const due = this.#backlog.concat(this.#pass(now, 'late'));
    const isTooLate = missed === 'skip' && now - this.#startOf(due.at(-1)!) >= LATE_MS;
    this.#backlog = isTooLate ? [] : due.splice(missed === 'all' ? -MAX_CATCH_UP : -1);
    for (const slot of due) this.#calendar.onMissed(slot, 'late');
  }

  ended(now: number): void {
    // A slot that falls on the very end of the run did not pass during it.
    if (this.#nextStart < now)
      for (const slot of this.#pass(now - 1, 'busy')) this.#calendar.onMissed(slot, 'busy');
  }

  skip(now: number): void {
    for (const slot of this.#pass(now, 'held')) this.#calendar.onMissed(slot, 'held');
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
    this.#calendar.onMissed(oldest, reason, slots.at(-MAX_CATCH_UP - 1));
    return slots.slice(-MAX_CATCH_UP);
  }

  /** After long downtime, moves to a recent time that still has more than enough slots after it. */
  #leap(now: number): void {
    if (now - this.#next < MAX_CATCH_UP * 1000) return;
    for (let span = MAX_CATCH_UP * 1000; now - span > this.#next; span *= 2) {
      let time = now - span;
      for (let count = 0; count < MAX_CATCH_UP + 2 && time <= now; count++) time = this.#calendar.after(time);
      if (time <= now) return this.#moveTo(now - span);
    }
  }

  #moveTo(cursor: number): void {
    this.#cursor = cursor;
    this.#next = this.#calendar.after(cursor);
    this.#nextStart = this.#startOf(this.#next);
  }

  /** Jitter never carries a slot past the one after it. */
  #startOf(slot: number): number {
    const calendar = this.#calendar;
    if (calendar.jitterMs === 0) return slot;
    return slot + jitterOf(calendar.name, slot, Math.min(calendar.jitterMs, calendar.after(slot) - slot));
  }
}
