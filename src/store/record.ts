import { type LoopRecord, LoopwireError } from '../../loops/index.js';
import {
  encodeCheckpoint,
  encodeSteps,
  findStepsFault,
  findSuspensionFault,
  invalidArgument,
  messageOf,
  printable,
  show,
} from '../../loops/internal.js';

const TIMES = ['last', 'next', 'unfinished'];
/** The fields of each format version. A record is written in the lowest that can hold it. */
const FIELDS = new Map<unknown, readonly string[]>([
  [1, [...TIMES, 'checkpoint']],
  [2, [...TIMES, 'checkpoint', 'repeats', 'steps', 'suspension']],
]);
const LATEST_VERSION = 2;
const MAX_TIME = 8.64e15;

/** A file name, without extension, that no other loop name shares on any file system. */
export function keyOf(name: string): string {
  const { createHash } = process.getBuiltinModule('node:crypto');
  // UTF-8 would make all lone surrogates the same.
  const hash = createHash('sha256').update(name, 'utf16le').digest('hex').slice(0, 16);
  const words = name.toLowerCase().match(/[a-z\d]+/g) ?? ['loop'];
  return `${words.join('-').slice(0, 40)}-${hash}`;
}

/**
 * The text of a record's file, in parts, of which a checkpoint is the second. Throws for a record that would not be
 * read back.
 */
export function encodeRecord(name: string, record: LoopRecord): string[] {
  try {
    if (!isObject(record)) throw new Error(`it is ${show(record)}, not an object`);
    const { last, next, unfinished, repeats, suspension, steps }: LoopRecord = record;
    const fields = { last, next, unfinished, repeats, suspension };
    const fault = fieldFault({ ...fields, steps });
    if (fault) throw new Error(fault);
    const fitsFormat1 = repeats === undefined && suspension === undefined && steps === undefined;
    const head = JSON.stringify({ version: fitsFormat1 ? 1 : 2, name, ...fields }).slice(0, -1);
    const checkpoint = encodeCheckpoint(record.checkpoint);
    const tail = steps ? `,"steps":${encodeSteps(steps)}}\n` : '}\n';
    return checkpoint === undefined ? [head + tail] : [`${head},"checkpoint":`, checkpoint, tail];
  } catch (cause) {
    throw Object.assign(
      invalidArgument(`Cannot save the record of loop ${show(name)}: ${messageOf(cause)}`),
      { cause },
    );
  }
}

/** The record in a file's bytes. Throws if it is damaged or from a newer version. */
export function decodeRecord(name: string, bytes: Uint8Array, file: string): LoopRecord {
  let data: unknown;
  try {
    // The decoder drops a byte-order mark.
    data = JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes));
  } catch (error) {
    throw damaged(name, file, `it is not JSON in UTF-8 (${printable(messageOf(error))})`);
  }
  if (!isObject(data)) throw damaged(name, file, 'it is not a JSON object');

  const { version, name: owner, ...record } = data;
  const known = FIELDS.get(version);
  if (!known && Number.isInteger(version) && Number(version) > LATEST_VERSION)
    throw tooNew(
      name,
      file,
      `version ${show(version)}, and this loopwire reads up to version ${LATEST_VERSION}`,
    );
  if (!known) throw damaged(name, file, `"version" is ${show(version)}, not 1 or 2`);
  const unknown = Object.keys(record).find((key) => !known.includes(key));
  // A later loopwire may add fields to the latest format.
  if (unknown !== undefined && version === LATEST_VERSION)
    throw tooNew(
      name,
      file,
      `version ${show(version)} with a field ${show(unknown)} that this loopwire does not know`,
    );
  if (owner !== name) throw damaged(name, file, `"name" is ${show(owner)}, not this loop's`);
  if (unknown !== undefined) throw damaged(name, file, `it has an unknown field ${show(unknown)}`);
  const fault = fieldFault(record);
  if (fault) throw damaged(name, file, fault);
  return record;
}

/** The error for a record that is there but cannot be used. */
export function damaged(name: string, file: string, why: string): LoopwireError {
  return new LoopwireError(
    'ERR_STORE_DAMAGED',
    `The record of loop ${show(name)} in ${printable(file)} is damaged: ${why}. ` +
      'Repair or restore the file, or remove it to start the loop afresh',
  );
}

function tooNew(name: string, file: string, format: string): LoopwireError {
  return new LoopwireError(
    'ERR_STORE_VERSION',
    `The record of loop ${show(name)} in ${printable(file)} has format ${format}. ` +
      'Upgrade loopwire, or remove the file to start the loop afresh',
  );
}

function fieldFault(record: Record<string, unknown>): string | undefined {
  const { repeats = 0 } = record;
  if (!Number.isSafeInteger(repeats) || Number(repeats) < 0)
    return `"repeats" is ${show(repeats)}, not a count`;
  for (const field of TIMES) {
    const time = record[field];
    if (time === undefined || (typeof time === 'number' && Math.abs(time) <= MAX_TIME)) continue;
    return `"${field}" is ${show(time)}, not a time in epoch milliseconds`;
  }
  return findStepsFault(record.steps) ?? findSuspensionFault(record.suspension);
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
