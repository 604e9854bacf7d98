import { CLOCK, FAIL, PAUSES, PLACE } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import { type SlotRules, CronTimetable } from '../timetables/cron-timetable.js';
import { Journal } from '../records/journal.js';
import { askForPlace, freePlace, isLimited } from '../runs/places.js';
import { toStoredNext } from '../records/record-times.js';
import type { LoopRecord } from '../records/store.js';
import type { Timetable } from '../timetables/timetable.js';
import { noop } from '../support/deferred.js';
import { isCancellation } from '../support/errors.js';
import { type ClusterMember, type LoopCluster, requireCluster } from './cluster.js';
import { KnownPosition } from './known-position.js';
import { type Obstacle, PollPause } from './poll-pause.js';
import { TurnHolder } from './turn-holder.js';

/** Timers know nothing of the wall clock being set, so a suspended loop looks at it this often. */
const CHECK_MS = 60_000;

/** @internal */
export interface SharedSlotRules extends SlotRules {
  /** The time after which the slots of a loop that is new to the cluster begin. Default: its start. */
  readonly firstAfter?: (now: number) => number;
  readonly runsOnResume?: boolean;
}

/**
 * @internal A timetable whose position is kept by a cluster. Each process waits for a slot by its own clock, then
 * looks at the record until it shows the slot as done or the process gets the turn and runs it. Only what is
 * decided with the turn counts, so no slot is given twice, whatever the clocks and schedules of the others say.
 */
export class SharedTimetable implements Timetable {
  readonly hasFixedSlots = true;
  readonly runsOnResume: boolean;
  readonly journal = new Journal(undefined);
  readonly cluster: LoopCluster;
  holder!: TurnHolder;
  #rules: SharedSlotRules;
  #timetable: CronTimetable;
  #loop!: Loop;
  #wake = noop;
  #pause!: PollPause;
  /** Set at each start. */
  #known!: KnownPosition;
  /** When this process was last held or paused. */
  #heldUntil = -Infinity;
  /** Whether the record must be read even if no slot is due. */
  #mustRead = true;
  #isPolling = false;
  /** When the loop began to wait for a place under `runsAtOnce`. */
  #queuedAt: number | undefined;
  /** While the loop is suspended: its next slot, at which it reads whether that is still so. */
  #recheckAt: number | undefined;

  constructor(rules: SharedSlotRules, cluster: LoopCluster) {
    requireCluster(cluster);
    this.#rules = rules;
    this.cluster = cluster;
    this.#timetable = new CronTimetable(this.#localRules());
    this.runsOnResume = rules.runsOnResume === true;
  }

  get zone(): string | undefined {
    return this.#rules.zone;
  }

  get recordName(): string | undefined {
    return this.#rules.recordName;
  }

  /** An unfinished slot goes before a run that was asked for, unless it would first have to wait for a place. */
  get hasUnfinished(): boolean {
    if (!this.#timetable.hasUnfinished || !this.holder.hasTurn) return false;
    return !isLimited(this.#loop) || this.#loop[PLACE]?.isQueued === false;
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
  join(loop: Loop, member: ClusterMember, wake: () => void): void {
    this.#loop = loop;
    this.#wake = wake;
    this.#pause = new PollPause(loop, member, wake);
    this.holder = new TurnHolder(loop, member, this.journal);
  }

  begin(now: number): void {
    this.#timetable = new CronTimetable(this.#localRules());
    this.#timetable.begin(now, undefined);
    this.#known = new KnownPosition(this.#loop, this.#rules.firstAfter?.(now) ?? this.#timetable.last);
    this.#heldUntil = -Infinity;
    this.#mustRead = true;
    this.#isPolling = false;
    this.#queuedAt = this.#recheckAt = undefined;
  }

  /** Changes the slots of this process alone, much as if it had started now with the new rules. */
  reschedule(now: number, rules: SharedSlotRules): void {
    this.#rules = rules;
    this.#timetable.reschedule(now, this.#localRules());
    if (this.#known) this.#known.start = this.#timetable.last;
  }

  wait(now: number): number {
    if (this.#isPolling || this.#pause.isActive) return Infinity;
    if (this.holder.turn) return 0;
    if (this.#recheckAt !== undefined) return Math.min(this.#recheckAt - now, CHECK_MS);
    if (this.#loop[PLACE]?.isQueued) return Infinity;
    return this.#mustRead ? 0 : this.#timetable.wait(now);
  }

  mayProceed(isAsked: boolean, isBlocked: boolean): boolean {
    if (this.#isPolling) return !isAsked;
    // A loop that has to wait here must not keep the other processes waiting too.
    const mustWait = !isAsked && (isBlocked || this.#loop[PLACE]?.isQueued === true);
    if (mustWait || !this.holder.hasTurn) this.#release();
    if (!isAsked || this.holder.hasTurn) return true;
    this.#pause.hurry();
    if (this.#pause.isActive) freePlace(this.#loop);
    else this.#startPoll(true);
    return false;
  }

  /** The place comes before the turn, so that a process that is full leaves the slot to the others. */
  take(now: number): number | undefined {
    if (this.#isPolling || this.#pause.isActive) return undefined;
    const isDue = this.#timetable.wait(now) <= 0;
    if (!isDue) {
      freePlace(this.#loop);
    } else if (!this.#askForPlace(now)) {
      this.#release();
      return undefined;
    }
    if (!this.holder.hasTurn) {
      if (isDue || this.wait(now) <= 0) this.#startPoll(false);
      return undefined;
    }
    const slot = this.#timetable.take(this.#withoutQueueing(now));
    this.#queuedAt = undefined;
    if (slot !== undefined) return slot;
    freePlace(this.#loop);
    this.#release();
    return undefined;
  }

  interrupt(now: number): void {
    this.#timetable.interrupt(this.#withoutQueueing(now));
  }

  putBack(now: number, slot: number): void {
    this.#timetable.putBack(now, slot);
  }

  ended(now: number, slot: number | undefined): void {
    // Slots that pass while one waits for a place are missed when that one has run.
    const isSlotQueued = this.#queuedAt !== undefined;
    // If the turn is lost, another process may have run the slots that passed meanwhile.
    if (this.holder.hasTurn && !isSlotQueued) this.#timetable.ended(now, slot);
    if (slot !== undefined) this.#known.noteLast(this.last);
  }

  /**
   * The others may yet run these slots, so they are given up only if they are still there at the next turn. Which
   * slots fell in a suspension, the record says.
   */
  skip(until: number, isSuspended = false): void {
    if (!isSuspended) this.#heldUntil = until;
    this.#mustRead = true;
    this.#queuedAt = undefined;
    if (this.#loop[PAUSES]?.suspension) this.#recheckAtEachSlot();
    else this.#recheckAt = undefined;
  }

  /** Called after a run. The turn is kept only if another slot is due already. */
  releaseUnlessDue(now: number): void {
    if (!this.holder.hasTurn || this.#timetable.wait(now) > 0) this.#release();
  }

  /** Another process may end the suspension, and this one must not sleep through a slot after that. */
  #recheckAtEachSlot(): void {
    const now = this.#loop[CLOCK].now();
    if (now >= (this.#recheckAt ?? Infinity)) void this.holder.member.refresh();
    if (!this.holder.turn) this.#timetable.skip(now);
    this.#recheckAt = this.nextAt;
  }

  #askForPlace(now: number): boolean {
    if (askForPlace(this.#loop, this.#wake)) return true;
    this.#queuedAt ??= now;
    return false;
  }

  /** The time as of which a slot is taken, so that the wait for a place never makes it late. */
  #withoutQueueing(now: number): number {
    return Math.min(Math.max(this.#queuedAt ?? now, this.#timetable.nextAt), now);
  }

  #localRules(): SlotRules {
    const rules = this.#rules;
    // Without the turn, a slot that this process passes over may be running elsewhere.
    return { ...rules, onMissed: (...missed) => this.holder.hasTurn && rules.onMissed(...missed) };
  }

  #release(): void {
    if (this.holder.hasTurn) this.journal.write({ last: this.last }).catch(noop);
    else if (this.holder.turn) this.#pollLater('fault');
    this.holder.release();
  }

  #startPoll(isAsked: boolean): void {
    const { cancellation } = this.#loop;
    this.#isPolling = true;
    this.#poll(isAsked).then(
      (obstacle) => {
        if (cancellation.isRequested()) return;
        this.#isPolling = false;
        if (obstacle) return this.#pollLater(obstacle, isAsked);
        this.#mustRead = false;
        this.#pause.reset();
        this.#wake();
      },
      (error: unknown) => isCancellation(error) || this.#loop[FAIL](error),
    );
  }

  /** Reads the record, and claims the turn if a run is wanted or the record needs repair. Gives what was in the way. */
  async #poll(isAsked: boolean): Promise<Obstacle | undefined> {
    const { holder } = this;
    const known = this.#known;
    const loop = this.#loop;
    const { cancellation } = loop;
    const nextAfter = (last: number): number => toStoredNext(this.#rules.after(last));
    const first = known.isEmpty ? { last: known.start, next: nextAfter(known.start) } : undefined;
    const record = await holder.read(first);
    cancellation.throwIfRequested();
    if (!record || !known.accepts(record)) return 'fault';
    const needsRepair = known.isAheadOf(record);
    // A hold that comes during the claim must not cost the others this slot.
    const heldUntil = this.#heldUntil;
    this.#follow(record, heldUntil);
    const now = loop[CLOCK].now();
    const isDue = this.#timetable.wait(now) <= 0 && !loop[PAUSES]?.isBlocking;
    if (!isDue) this.#queuedAt = undefined;
    const wantsTurn = isAsked || (isDue ? this.#askForPlace(now) : needsRepair);
    if (!wantsTurn) return undefined;

    await holder.claim(nextAfter);
    cancellation.throwIfRequested();
    if (!holder.turn) return 'taken';
    known.reportIfLost(holder.turn.record);
    // If this fails the turn is lost, which the next step sees.
    await this.journal.write(this.#follow(holder.turn.record, heldUntil)).catch(noop);
    cancellation.throwIfRequested();
    if (holder.hasTurn) known.noteLast(this.last);
    return undefined;
  }

  #pollLater(obstacle: Obstacle, isAsked = false): void {
    freePlace(this.#loop);
    this.#queuedAt = undefined;
    this.#mustRead = true;
    this.#pause.begin(obstacle, isAsked ? 0 : this.nextAt - this.#loop[CLOCK].now());
  }

  /** Sets this process's position from a record, and returns the position that the record should have. */
  #follow(record: LoopRecord, heldUntil: number): LoopRecord {
    const position = this.#known.merge(record);
    const now = this.#loop[CLOCK].now();
    const { suspension } = record;
    // A slot that falls on the very end of a suspension runs.
    const suspendedUntil = suspension ? Math.min((suspension.until ?? Infinity) - 1, now) : -Infinity;
    this.#timetable.begin(now, position);
    this.#timetable.skip(Math.max(heldUntil, suspendedUntil));
    return { ...position, last: this.last };
  }
}
