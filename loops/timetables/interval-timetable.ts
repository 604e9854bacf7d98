import type { LoopRecord } from '../records/store.js';
import type { Clock } from '../time/clock.js';
import { jitterOf, JUMP_MS, type Timetable } from './timetable.js';

/** The options of a periodic loop that affect its times. The name is the seed of the jitter. */
export interface IntervalTiming {
  readonly name: string;
  readonly immediate: boolean;
  readonly jitterMs: number;
}

/** Loops without jitter share one of these two objects, to save memory. */
export const DEFAULT_TIMING: IntervalTiming = { name: '', immediate: true, jitterMs: 0 };
export const WAIT_FIRST_TIMING: IntervalTiming = { name: '', immediate: false, jitterMs: 0 };

/** Each run is due an interval after the last one ended. */
export class IntervalTimetable implements Timetable {
  /** A GenericLoop sets it after each run. */
  intervalMs: number;
  protected readonly timing: IntervalTiming;
  protected slot = NaN;
  protected waitMs = 0;
  /** A slot whose run was cut short. It keeps its time whatever the clock does, since its steps carry that. */
  protected unfinished: number | undefined;
  /** How long after its slot the next run is due. It is kept as a difference, which takes less heap than a time. */
  private lagMs = 0;
  /** Whether the next run is a first or an unfinished one, which waits for no interval. */
  private isOwed = false;

  constructor(intervalMs: number, timing: IntervalTiming) {
    this.intervalMs = intervalMs;
    this.timing = timing;
  }

  get hasFixedSlots(): boolean {
    return false;
  }

  get hasUnfinished(): boolean {
    return this.unfinished !== undefined;
  }

  get nextAt(): number {
    return this.slot + this.lagMs;
  }

  get last(): number | undefined {
    return this.intervalMs < Infinity ? this.slot - this.intervalMs : undefined;
  }

  periodAt(): number {
    return this.intervalMs;
  }

  begin(now: number, record: LoopRecord | undefined): void {
    const last = this.intervalMs < Infinity ? record?.last : undefined;
    this.unfinished = undefined;
    if (record?.unfinished !== undefined) this.putBack(now, record.unfinished);
    // A record from the future, left by a clock that was wrong, must not put the run off for longer than usual.
    else if (last !== undefined) this.dueAt(now, Math.min(last, now) + this.intervalMs);
    else if (this.timing.immediate) this.dueNow(now, now);
    else this.dueAt(now, now + this.intervalMs);
  }

  /** Changes the interval between runs. `lastRunEnd` is where it counts from if there was no interval before. */
  reschedule(now: number, intervalMs: number, lastRunEnd: number): void {
    const last = Math.min(this.last ?? lastRunEnd, now);
    this.intervalMs = intervalMs;
    if (!this.isOwed) this.dueAt(now, Math.max(last + intervalMs, now));
  }

  wait(_now: number): number {
    return this.waitMs;
  }

  followWallClock(now: number, msLeft: number): void {
    const jump = Math.round(now + msLeft - this.nextAt);
    if (Math.abs(jump) >= JUMP_MS) this.slot += jump;
  }

  take(_now: number): number {
    const slot = this.unfinished ?? this.slot;
    this.unfinished = undefined;
    return slot;
  }

  putBack(now: number, slot: number): void {
    this.unfinished = slot;
    this.dueNow(now, slot);
  }

  ended(now: number, _slot?: number, _hasFailed?: boolean): void {
    if (this.unfinished !== undefined) return;
    this.isOwed = false;
    this.slot = now + this.intervalMs;
    this.lagMs = this.jitter(this.slot);
    this.waitMs = this.intervalMs + this.lagMs;
  }

  protected jitter(slot: number): number {
    return jitterOf(this.timing.name, slot, this.timing.jitterMs);
  }

  protected dueAt(now: number, slot: number): void {
    this.isOwed = false;
    this.slot = slot;
    this.lagMs = this.jitter(slot);
    this.waitMs = this.nextAt - now;
  }

  private dueNow(now: number, slot: number): void {
    this.isOwed = true;
    this.slot = slot;
    this.lagMs = slot === now ? 0 : now - slot;
    this.waitMs = 0;
  }
}

/** Runs are due on a grid in monotonic time. Ticks that pass during a run are skipped. */
export class GridTimetable extends IntervalTimetable {
  readonly #clock: Clock;
  /** The wall time at which the monotonic clock read zero. */
  #origin = 0;

  constructor(intervalMs: number, timing: IntervalTiming, clock: Clock) {
    super(intervalMs, timing);
    this.#clock = clock;
  }

  override begin(now: number, record: LoopRecord | undefined): void {
    this.#origin = now - this.#clock.monotonic();
    super.begin(now, record);
  }

  override wait(now: number): number {
    const steady = this.#steady(now);
    return this.nextAt - steady;
  }

  override followWallClock(now: number): void {
    this.#steady(now);
  }

  override take(now: number): number {
    // After downtime or a hold, the run is for the latest tick.
    const behind = Math.floor((this.#steady(now) - this.slot) / this.intervalMs);
    if (behind > 0 && !this.hasUnfinished) this.slot += behind * this.intervalMs;
    return super.take(now);
  }

  override ended(now: number, slot: number | undefined): void {
    if (this.hasUnfinished) return;
    const steady = this.#steady(now);
    let next = slot === undefined ? this.slot : this.slot + this.intervalMs;
    next += Math.max(0, Math.floor((steady - next) / this.intervalMs)) * this.intervalMs;
    if (next + this.jitter(next) < steady) next += this.intervalMs;
    this.dueAt(steady, next);
  }

  /** Jitter never carries a tick past the one after it. */
  protected override jitter(slot: number): number {
    return jitterOf(this.timing.name, slot, Math.min(this.timing.jitterMs, this.intervalMs));
  }

  /**
   * The wall time, measured by the monotonic clock. When the wall clock jumps, the slots' times move with it, so
   * the real time between runs stays the same.
   */
  #steady(now: number): number {
    const steady = this.#origin + this.#clock.monotonic();
    const jump = Math.round(now - steady);
    if (Math.abs(jump) < JUMP_MS) return steady;
    this.#origin += jump;
    this.slot += jump;
    return steady + jump;
  }
}
