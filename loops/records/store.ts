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
  /** What `step` has recorded in the unfinished slot. Any store keeps it as JSON. */
  readonly steps?: StoredSteps;
  /** Set by `suspend`. Any store keeps it as JSON. */
  readonly suspension?: StoredSuspension;
}

/** The steps of one slot, as a store keeps them. */
export interface StoredSteps {
  /** The slot that they belong to. No other slot sees them. */
  readonly slot: number;
  /** The steps that have finished. */
  readonly done: readonly StoredStep[];
  /** The steps that have saved a cursor and not finished. */
  readonly cursors: readonly StoredStep[];
}

/** A step's name, with its result or cursor unless that is `undefined`. */
export interface StoredStep {
  readonly name: string;
  readonly value?: unknown;
}

/** A suspension, as a store keeps it. Times are epoch milliseconds. */
export interface StoredSuspension {
  readonly since: number;
  readonly until?: number;
  readonly reason?: string;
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
  /** Deletes the record, if there is one, for `forget`. Rejects if it is in use. Without this, an empty one is saved. */
  delete?(name: string): Promise<void>;
}
