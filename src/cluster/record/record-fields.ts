import { LoopwireError } from '../../../loops/index.js';
import {
  type ClusterRecord,
  type ClusterRun,
  encodeCheckpoint,
  findSuspensionFault,
  type StoredSuspension,
} from '../../../loops/internal.js';

/** @internal A record as a server keeps it. Each field is JSON text, or is empty or absent if it has no value. */
export type RecordFields = Readonly<Record<string, string | null | undefined>>;

/** The fields that hold a number. They say where the schedule stands. */
const SCHEDULE_FIELDS = ['last', 'next', 'unfinished', 'repeats'] as const;
/** @internal The fields that are small enough to be read at any time. */
export const SMALL_FIELDS = [...SCHEDULE_FIELDS, 'lastRun', 'suspension'];

/** @internal The fields that each write replaces. The steps and the suspension are written apart. */
export function toFields(record: ClusterRecord): RecordFields {
  const fields: Record<string, string> = { checkpoint: encodeCheckpoint(record.checkpoint) ?? '' };
  for (const name of [...SCHEDULE_FIELDS, 'lastRun'] as const)
    fields[name] = JSON.stringify(record[name]) ?? '';
  return fields;
}

/** @internal All but the steps. `place` says where the record is kept, for the error if it is damaged. */
export function toRecord(fields: RecordFields, place: string): ClusterRecord {
  const record: Record<string, unknown> = {};
  for (const name of SCHEDULE_FIELDS) {
    if (!fields[name]) continue;
    record[name] = parseField(name, fields[name], place);
    if (typeof record[name] !== 'number') throw damaged(name, place);
  }
  if (fields.checkpoint) record.checkpoint = parseField('checkpoint', fields.checkpoint, place);
  if (fields.lastRun) record.lastRun = toLastRun(fields.lastRun);
  if (fields.suspension) record.suspension = toSuspension(fields.suspension, place);
  return record;
}

/** @internal */
export function toSuspension(text: string, place: string): StoredSuspension {
  const suspension = parseField('suspension', text, place);
  if (findSuspensionFault(suspension)) throw damaged('suspension', place);
  return suspension as StoredSuspension;
}

/** This is only shown, so damage to it stops nothing. */
function toLastRun(text: string): ClusterRun | undefined {
  try {
    const run = JSON.parse(text) as ClusterRun;
    const isTime = typeof run.startedAt === 'number' && !Number.isNaN(new Date(run.startedAt).getTime());
    return isTime && typeof run.host === 'string' && typeof run.outcome === 'string' ? run : undefined;
  } catch {
    return undefined;
  }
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
