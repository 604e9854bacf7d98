// `ls`, and the commands that act on one loop.
import { printable, show } from '../../loops/internal.js';
import { type Invocation, readSpan } from './arguments.js';
import type { Result } from '../control/api.js';
import { requireJson } from './json.js';
import { type CallControl, withControl } from './remote.js';
import { renderTable } from './table.js';
import { jsonLine, showError } from './text.js';

export function ls(given: Invocation): Promise<void> {
  return withControl(given, async (control) => {
    const listing = await control('list', [given.words[1] ?? null]);
    process.stdout.write(
      given.options.json ? jsonLine(listing.loops) : `${renderTable(listing).join('\n')}\n`,
    );
  });
}

export const pause = (given: Invocation): Promise<void> =>
  act(given, (control, name) => control('pause', [name]));
export const resume = (given: Invocation): Promise<void> =>
  act(given, (control, name) => control('resume', [name]));
export const start = (given: Invocation): Promise<void> =>
  act(given, (control, name) => control('start', [name]));

export function run(given: Invocation): Promise<void> {
  return act(given, (control, name) => control('run', [name, given.options.wait === true]));
}

export function stop(given: Invocation): Promise<void> {
  const grace = readSpan(given.options.grace, '--grace') ?? null;
  return act(given, (control, name) => control('stop', [name, grace]));
}

export function signal(given: Invocation): Promise<void> {
  const value: unknown = JSON.parse(requireJson(given.words[2]!));
  return act(given, (control, name) => control('signal', [name, value]));
}

function act(
  given: Invocation,
  action: (control: CallControl, name: string) => Promise<Result>,
): Promise<void> {
  return withControl(given, async (control) => {
    const { loop, failure } = await action(control, given.words[1]!);
    const note = loop.held && loop.state === 'running' ? ' (held when this run ends)' : '';
    process.stdout.write(
      given.options.json ? jsonLine(loop) : `${printable(`${loop.path}: ${loop.state}`)}${note}\n`,
    );
    if (failure) throw new Error(`${show(loop.path)} failed with ${showError(failure)}`);
  });
}
