import { CLOCK, PAUSES } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import type { Journal } from './journal.js';
import { findStepsFault, findSuspensionFault } from './record-fields.js';
import { findTimeInSeconds, toStoredNext } from './record-times.js';
import type { LoopRecord, StoredSuspension } from './store.js';
import type { Slots } from '../timetables/timetable.js';
import { noop } from '../support/deferred.js';
import { LoopwireError, printable, show } from '../support/errors.js';
import { type LoopStorage, noteSuspension } from './storage.js';

/** @internal The record's fields that say where the schedule goes on from. */
export function positionAt(slots: Slots, last: number | undefined): LoopRecord {
  const next = last === undefined ? undefined : slots.slotAfter?.(last);
  return { last, next: next === undefined ? undefined : toStoredNext(next) };
}

/**
 * @internal A loop's record in a `LoopStore`. A running loop keeps it open, and for one that is not running it is
 * opened for each change. These uses take turns, so that a start never finds it locked by this same loop.
 */
export class OwnRecord implements LoopStorage {
  readonly #loop: Loop;
  readonly #slots: Slots;
  readonly #journal: Journal;
  #lastUse: Promise<unknown> | undefined;
  #changes = 0;

  constructor(loop: Loop, slots: Slots, journal: Journal) {
    this.#loop = loop;
    this.#slots = slots;
    this.#journal = journal;
  }

  /** Reads the record, and goes on from it. `alsoWrite` is saved with the position. */
  open(alsoWrite: LoopRecord): Promise<void> {
    return this.#inTurn(async () => {
      const record = await this.#read();
      const slots = this.#slots;
      slots.begin(this.#loop[CLOCK].now(), record);
      // One that was asked for meanwhile is newer than the record's.
      if (!this.#loop[PAUSES]?.suspension) noteSuspension(this.#loop, record.suspension);
      // The position is saved now. Otherwise each restart before the first run would begin the wait afresh.
      const dropped = this.dropEndedSuspension();
      const last = slots.hasFixedSlots ? slots.last : (record.last ?? slots.last);
      await this.#journal.write({ ...positionAt(slots, last), ...dropped, ...alsoWrite });
    });
  }

  close(): Promise<void> {
    return this.#inTurn(() => this.#journal.close());
  }

  /** If the stored suspension has run out, skips its slots and gives the change that drops it. Save the position too. */
  dropEndedSuspension(): LoopRecord | undefined {
    const { until = Infinity } = this.#journal.record.suspension ?? {};
    // While a later suspension is being written, the record still shows the one before.
    if (until > this.#loop[CLOCK].now() || this.#loop[PAUSES]?.suspension) return undefined;
    this.#slots.skip?.(until - 1, true);
    return { suspension: undefined };
  }

  async writeSuspension(suspension: StoredSuspension | undefined): Promise<void> {
    const loop = this.#loop;
    const change = ++this.#changes;
    // The loop is held before the write, so that no run or step begins while that is under way.
    if (suspension) noteSuspension(loop, suspension);
    try {
      await this.#inTurn(() =>
        this.#journal.isOpen ? this.#writeOpen(suspension) : this.#writeClosed(suspension),
      );
    } finally {
      if (change === this.#changes) noteSuspension(loop, this.#journal.record.suspension);
    }
  }

  forget(): Promise<void> {
    return this.#inTurn(() => this.#journal.delete(this.#name));
  }

  get #name(): string {
    return this.#slots.recordName ?? this.#loop.name;
  }

  async #writeOpen(suspension: StoredSuspension | undefined): Promise<void> {
    const slots = this.#slots;
    const isEnding = !suspension && this.#loop[PAUSES]?.suspension !== undefined;
    if (isEnding) slots.skip?.(this.#loop[CLOCK].now(), true);
    await this.#journal.write({ suspension, ...(slots.hasFixedSlots && positionAt(slots, slots.last)) });
  }

  async #writeClosed(suspension: StoredSuspension | undefined): Promise<void> {
    try {
      const { suspension: stored } = await this.#read();
      // One that has ended stays until the next start, which skips the slots that passed during it.
      const until = Math.min(stored?.until ?? Infinity, Math.floor(this.#loop[CLOCK].now()));
      const ended = stored && this.#slots.hasFixedSlots ? { ...stored, until } : undefined;
      await this.#journal.write({ suspension: suspension ?? ended });
    } finally {
      await this.#journal.close();
    }
  }

  async #read(): Promise<LoopRecord> {
    const journal = this.#journal;
    await journal.open(this.#name);
    const { record } = journal;
    const fault =
      findTimeInSeconds(record, this.#loop[CLOCK].now()) ??
      findStepsFault(record.steps) ??
      findSuspensionFault(record.suspension);
    if (fault === undefined) return record;
    const place = journal.location === undefined ? '' : ` in ${printable(journal.location)}`;
    // It is closed at once, so that nothing is written over it.
    await journal.close();
    const message = `The record of loop ${show(this.#name)}${place} is damaged: ${fault}`;
    throw new LoopwireError('ERR_STORE_DAMAGED', message);
  }

  #inTurn(use: () => Promise<void>): Promise<void> {
    const used = this.#lastUse ? this.#lastUse.then(use) : use();
    const ended = used.then(noop, noop).then(() => {
      if (this.#lastUse === ended) this.#lastUse = undefined;
    });
    this.#lastUse = ended;
    return used;
  }
}
