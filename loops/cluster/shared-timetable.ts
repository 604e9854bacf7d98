import { delay } from '../cancellation/timing.js';
import { invalidArgument, isCancellation, LoopwireError, show } from '../support/errors.js';
import { report } from '../lifecycle/emit.js';
import { CLOCK, FAIL } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import { type Calendar, CronTimetable } from '../runs/cron-timetable.js';
import { Journal } from '../runs/journal.js';
import type { Timetable } from '../runs/timetable.js';
import type { LoopRecord } from '../runs/store.js';
import { noop } from '../support/deferred.js';
import type { LoopCluster } from './cluster.js';
import { Seat } from './seat.js';

/** While another process has the turn, the wait between looks doubles from the first of these to the second. */
const FIRST_WAIT_MS = 10;
const LONGEST_WAIT_MS = 500;

/** @internal */
export interface SharedCalendar extends Calendar {
  /** The time after which the slots of a loop that is new to the cluster begin. Default: its start. */
  readonly firstAfter?: (now: number) => number;
  readonly runsOnResume?: boolean;
}

/**
 * @internal A calendar whose place is kept by a cluster. Each process waits for a slot by its own clock, then
 * looks at the record until it shows the slot as done or the process gets the turn and runs it. Only what is
 * decided with the turn counts, so no slot is given twice, whatever the clocks and calendars of the others say.
 */
export class SharedTimetable implements Timetable {
  readonly isCalendar = true;
  readonly runsOnResume: boolean;
  readonly zone: string | undefined;
  readonly journal = new Journal(undefined);
  seat!: Seat;
  readonly #calendar: SharedCalendar;
  readonly #cluster: LoopCluster;
  #table!: CronTimetable;
  #loop!: Loop;
  #wake = noop;
  /** Where this process would begin if it were the first. */
  #start = 0;
  /** The highest `last` seen, which outlives a record that the cluster has lost. */
  #known = -Infinity;
  #heldUntil = -Infinity;
  /** Whether the record needs a look even if no slot is due. */
  #isUnsure = true;
  #isLooking = false;
  #waitMs = 0;

  constructor(calendar: SharedCalendar, cluster: LoopCluster) {
    if (typeof cluster?.join !== 'function' || Array.isArray(cluster)) {
      // Not shown: connection options given in its place would have a password.
      throw invalidArgument('The cluster option must be what bullmqCluster({ connection }) returns.');
    }
    this.#calendar = calendar;
    this.#cluster = cluster;
    this.zone = calendar.zone;
    this.runsOnResume = calendar.runsOnResume === true;
  }

  /** A slot that is due is for whichever process gets it, so this is the one after. */
  get nextAt(): number {
    const now = this.#loop[CLOCK].now();
    return this.#table.nextAt > now ? this.#table.nextAt : this.#calendar.after(now);
  }

  get last(): number {
    return this.#table.last;
  }

  /** Comes before `begin`. `wake` makes the loop call `take`. */
  join(loop: Loop, wake: () => void): void {
    this.#loop = loop;
    this.#wake = wake;
    this.seat = new Seat(loop, this.#cluster, this.journal);
  }

  begin(now: number): void {
    const calendar = this.#calendar;
    this.#table = new CronTimetable({
      ...calendar,
      // Without the turn, a slot that this process passes over may be running elsewhere.
      onMissed: (...missed) => this.seat.hasTurn && calendar.onMissed(...missed),
    });
    this.#table.begin(now, undefined);
    this.#start = calendar.firstAfter?.(now) ?? this.#table.last;
    this.#known = this.#heldUntil = -Infinity;
    this.#isUnsure = true;
    this.#isLooking = false;
    this.#waitMs = 0;
  }

  wait(now: number): number {
    if (this.#isLooking) return Infinity;
    return this.seat.turn || this.#isUnsure ? 0 : this.#table.wait(now);
  }

  admits(isAsked: boolean, isBlocked: boolean): boolean {
    if (this.#isLooking) return !isAsked;
    if (!this.seat.hasTurn || (isBlocked && !isAsked)) this.#release();
    if (!isAsked || this.seat.hasTurn) return true;
    this.#seek(true);
    return false;
  }

  take(now: number): number | undefined {
    if (this.#isLooking) return undefined;
    if (!this.seat.hasTurn) {
      if (this.wait(now) <= 0) this.#seek(false);
      return undefined;
    }
    const slot = this.#table.take(now);
    if (slot === undefined) this.#release();
    return slot;
  }

  interrupt(now: number): void {
    this.#table.interrupt(now);
  }

  ended(now: number, slot: number | undefined): void {
    this.#table.ended(now);
    if (slot !== undefined) this.#known = this.last;
  }

  /** The others may yet run these slots, so they are given up only if they are still there at the next turn. */
  skip(now: number): void {
    this.#heldUntil = now;
    this.#isUnsure = true;
  }

  /** After a run: keeps the turn only to go on catching up. */
  rest(now: number): void {
    if (!this.seat.hasTurn || this.#table.wait(now) > 0) this.#release();
  }

  #release(): void {
    if (this.seat.hasTurn) this.journal.write({ last: this.last }).catch(noop);
    else if (this.seat.turn) this.#lookLater(LONGEST_WAIT_MS);
    this.seat.release();
  }

  #seek(isAsked: boolean): void {
    const { cancellation } = this.#loop;
    this.#isLooking = true;
    this.#look(isAsked).then(
      () => {
        if (cancellation.isRequested()) return;
        this.#isLooking = false;
        this.#wake();
      },
      (error: unknown) => isCancellation(error) || this.#loop[FAIL](error),
    );
  }

  async #look(isAsked: boolean): Promise<void> {
    const { seat } = this;
    const { cancellation } = this.#loop;
    // In real time, whatever the loop's clock: this waits for other processes.
    if (this.#waitMs > 0) await delay(this.#waitMs, { signal: cancellation });
    const record = await seat.read();
    cancellation.throwIfRequested();
    if (!record) return this.#lookLater(LONGEST_WAIT_MS);
    const isBehind = !(record.last !== undefined && record.last >= this.#known);
    // A hold that comes during the claim must not cost the others this slot.
    const heldUntil = this.#heldUntil;
    this.#follow(record, heldUntil);
    if (isAsked || isBehind || this.#table.wait(this.#loop[CLOCK].now()) <= 0) {
      await seat.claim((last) => this.#calendar.after(last));
      cancellation.throwIfRequested();
      if (!seat.turn) return this.#lookLater(Math.max(this.#waitMs * 2, FIRST_WAIT_MS));
      if (seat.turn.record.last === undefined && this.#known > -Infinity) this.#reportLoss();
      // If this fails the turn is lost, which the next step sees.
      await this.journal.write(this.#follow(seat.turn.record, heldUntil)).catch(noop);
      cancellation.throwIfRequested();
      if (seat.hasTurn) this.#known = this.last;
    }
    this.#isUnsure = false;
    this.#waitMs = 0;
  }

  #lookLater(ms: number): void {
    this.#isUnsure = true;
    this.#waitMs = Math.min(ms, LONGEST_WAIT_MS);
  }

  /** Sets the calendar from a record, and gives the place that it should have. */
  #follow(record: LoopRecord, heldUntil: number): LoopRecord {
    const known = this.#known;
    const isOutdated = (record.last ?? -Infinity) < known && (record.unfinished ?? Infinity) <= known;
    const unfinished = isOutdated ? undefined : record.unfinished;
    this.#known = Math.max(known, record.last ?? -Infinity);
    // A new schedule makes up no slot from a time when the old one was being kept.
    const kept = Math.min((record.next ?? -Infinity) - 1, this.#start);
    const last = Math.max(this.#known > -Infinity ? this.#known : this.#start, kept);
    this.#table.begin(this.#loop[CLOCK].now(), { last, unfinished });
    this.#table.skip(heldUntil);
    return { last: this.last, unfinished };
  }

  #reportLoss(): void {
    const message =
      `The cluster has lost the record of the loop ${show(this.#loop.name)}, and any checkpoint with it. ` +
      'The schedule goes on. To keep the record, turn on persistence where it is stored.';
    report(this.#loop, new LoopwireError('ERR_CLUSTER_RECORD_LOST', message));
  }
}
