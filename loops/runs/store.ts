/** What a loop remembers across restarts. Times are epoch milliseconds. */
export interface LoopRecord {
  /** Where the schedule goes on from: a cron loop's last finished slot, or a periodic loop's phase. */
  readonly last?: number;
  /** The slot after `last` on the schedule that saved this, by which a change of schedule is noticed. */
  readonly next?: number;
  /** The slot of a run that began and has not ended. */
  readonly unfinished?: number;
  /** For `maxRepeats`: how often in a row the unfinished slot has been cut short, if its latest run is too. */
  readonly repeats?: number;
  /** The last value given to `run.save`. Any JSON value. */
  readonly checkpoint?: unknown;
}

/** One loop's record, held exclusively from `LoopStore.open` until `close`. */
export interface LoopStoreEntry {
  /** The record as it was when opened, or `undefined` if none was ever saved. */
  readonly record: LoopRecord | undefined;
  /** @internal Where the record is kept, for error messages. */
  readonly location?: string;
  /** Replaces the record, wholly or not at all. Resolves only once it would survive a crash. */
  save(record: LoopRecord): Promise<void>;
  /** Waits for saves under way, then lets others open the record. Safe to repeat. */
  close(): Promise<void>;
}

/** Keeps one record for each loop name. */
export interface LoopStore {
  /** Rejects if the record is in use or cannot be read. A damaged record must never be reported as missing. */
  open(name: string): Promise<LoopStoreEntry>;
}
