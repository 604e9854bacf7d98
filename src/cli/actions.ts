// `ls`, and the commands that act on one loop.
import { printable, show, showSome } from '../../loops/internal.js';
import { RemoteError } from '../errors.js';
import { type Invocation, readSpan, UsageError } from './arguments.js';
import type { Result } from '../control/api.js';
import { requireJson } from './json.js';
import { type CallControl, withControl } from './remote.js';
import { renderTable } from './table.js';
import { isWideTerminal, jsonLine, showError } from './text.js';

const BAD_SCHEDULE_CODES: readonly unknown[] = ['ERR_INVALID_CRON', 'ERR_INVALID_ARGUMENT'];

export function ls(given: Invocation): Promise<void> {
  return withControl(given, async (control) => {
    const listing = await control('list', [given.words[1] ?? null]);
    const { json, long = false } = given.options;
    // Scripts read this output, so they get the schedules only if they ask.
    if (json) {
      const loops = long ? listing.loops : listing.loops.map((loop) => ({ ...loop, schedule: undefined }));
      process.stdout.write(jsonLine(loops));
    } else {
      process.stdout.write(`${renderTable(listing, long || isWideTerminal()).join('\n')}\n`);
    }
  });
}

export const pause = (given: Invocation): Promise<void> =>
  act(given, (control, name) => control('pause', [name]));
export const unsuspend = (given: Invocation): Promise<void> =>
  act(given, (control, name) => control('unsuspend', [name]));
export const start = (given: Invocation): Promise<void> =>
  act(given, (control, name) => control('start', [name]));

export function resume(given: Invocation): Promise<void> {
  return act(given, async (control, name) => {
    const result = await control('resume', [name]);
    const { suspended = [] } = result;
    if (suspended.length > 0)
      process.stderr.write(
        `loopwire: Still suspended: ${showSome(suspended, printable)}. Use loopwire unsuspend.\n`,
      );
    return result;
  });
}

export function suspend(given: Invocation): Promise<void> {
  const span = readSpan(given.options.for, '--for');
  if (span === 0) throw new UsageError('--for needs a span above zero. Leave it out for no end.');
  const { reason } = given.options;
  return act(given, (control, name) => control('suspend', [name, { span, reason }]), suspensionNote);
}

function suspensionNote({ loop, suspended = [] }: Result): string {
  const { suspension } = loop;
  if (!suspension) return suspended.length > 0 ? `, suspended ${showSome(suspended, String)}` : ', suspended';
  return suspension.until ? `, suspended until ${suspension.until}` : ', suspended';
}

export function run(given: Invocation): Promise<void> {
  return act(given, (control, name) => control('run', [name, given.options.wait === true]));
}

export function stop(given: Invocation): Promise<void> {
  const grace = readSpan(given.options.grace, '--grace') ?? null;
  return act(given, (control, name) => control('stop', [name, grace]));
}

export async function reschedule(given: Invocation): Promise<void> {
  const { zone, dialect } = given.options;
  const nextRunNote = (result: Result): string =>
    result.loop.nextRun ? `, next run at ${result.loop.nextRun}` : holdNote(result);
  try {
    await act(
      given,
      (control, name) => control('reschedule', [name, given.words[2]!, { zone, dialect }]),
      nextRunNote,
    );
  } catch (error) {
    // Only the server knows what kind of schedule the loop takes, but a bad one is wrong usage all the same.
    if (error instanceof RemoteError && BAD_SCHEDULE_CODES.includes(error.code))
      throw new UsageError(error.message);
    throw error;
  }
}

export function signal(given: Invocation): Promise<void> {
  const value: unknown = JSON.parse(requireJson(given.words[2]!));
  return act(given, (control, name) => control('signal', [name, value]));
}

const holdNote = ({ loop: { held, state } }: Result): string =>
  held && state === 'running' ? ' (held when this run ends)' : '';

function act(
  given: Invocation,
  action: (control: CallControl, name: string) => Promise<Result>,
  note = holdNote,
): Promise<void> {
  return withControl(given, async (control) => {
    const result = await action(control, given.words[1]!);
    const { loop, failure } = result;
    process.stdout.write(
      given.options.json ? jsonLine(loop) : `${printable(`${loop.path}: ${loop.state}${note(result)}`)}\n`,
    );
    if (failure) throw new Error(`${show(loop.path)} failed with ${showError(failure)}`);
  });
}
