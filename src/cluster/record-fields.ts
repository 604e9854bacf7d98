import { type LoopRecord, LoopwireError } from '../../loops/index.js';
import { encodeCheckpoint } from '../../loops/internal.js';

/** @internal A record as a server keeps it. Each field is JSON text, or is empty or absent if it has no value. */
export type RecordFields = Readonly<Record<string, string | null | undefined>>;

/** @internal The fields that hold a number. They say where the schedule stands. */
export const SCHEDULE_FIELDS = ['last', 'next', 'unfinished', 'repeats'];
/** @internal */
export const ALL_FIELDS = [...SCHEDULE_FIELDS, 'checkpoint'];

/** @internal */
export function toFields(record: LoopRecord): RecordFields {
  const fields: Record<string, string> = { checkpoint: encodeCheckpoint(record.checkpoint) ?? '' };
  for (const name of SCHEDULE_FIELDS) fields[name] = JSON.stringify(record[name as keyof LoopRecord]) ?? '';
  return fields;
}

/** @internal `place` says where the record is kept, for the error if it is damaged. */
export function toRecord(fields: RecordFields, place: string): LoopRecord {
  const record: Record<string, unknown> = {};
  for (const name of ALL_FIELDS) {
    if (!fields[name]) continue;
    record[name] = parseField(name, fields[name], place);
    if (name !== 'checkpoint' && typeof record[name] !== 'number') throw damaged(name, place);
  }
  return record;
}

/** @internal */
export function parseField(name: string, text: string, place: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw damaged(name, place);
  }
}

/** @internal */
export function damaged(name: string, place: string): LoopwireError {
  return new LoopwireError(
    'ERR_CLUSTER_RECORD_DAMAGED',
    `The field ${name} of ${place} is damaged, so its loop cannot run. Correct it, or delete the record to start afresh.`,
  );
}
