// `ls`, and the commands that act on one loop.
import { printable, show } from '../../loops/internal.js';
import { type Invocation, readSpan, requireJson } from './arguments.js';
import type { Result } from '../control/api.js';
import { type Ask, withControl } from './remote.js';
import { renderTable } from './table.js';
import { jsonLine, showError } from './text.js';

export function ls(given: Invocation): Promise<void> {
  return withControl(given, async (ask) => {
    const listing = await ask('list', [given.words[1] ?? null]);
    process.stdout.write(
      given.options.json ? jsonLine(listing.loops) : `${renderTable(listing).join('\n')}\n`,
    );
  });
}

export const pause = (given: Invocation): Promise<void> => act(given, (ask, name) => ask('pause', [name]));
export const resume = (given: Invocation): Promise<void> => act(given, (ask, name) => ask('resume', [name]));
export const start = (given: Invocation): Promise<void> => act(given, (ask, name) => ask('start', [name]));

export function run(given: Invocation): Promise<void> {
  return act(given, (ask, name) => ask('run', [name, given.options.wait === true]));
}

export function stop(given: Invocation): Promise<void> {
  const grace = readSpan(given.options.grace, '--grace') ?? null;
  return act(given, (ask, name) => ask('stop', [name, grace]));
}

export function signal(given: Invocation): Promise<void> {
  const value: unknown = JSON.parse(requireJson(given.words[2]!));
  return act(given, (ask, name) => ask('signal', [name, value]));
}

function act(given: Invocation, action: (ask: Ask, name: string) => Promise<Result>): Promise<void> {
  return withControl(given, async (ask) => {
    const { loop, failure } = await action(ask, given.words[1]!);
    const note = loop.held && loop.state === 'running' ? ' (held when this run ends)' : '';
    process.stdout.write(
      given.options.json ? jsonLine(loop) : `${printable(`${loop.path}: ${loop.state}`)}${note}\n`,
    );
    if (failure) throw new Error(`${show(loop.path)} failed with ${showError(failure)}`);
  });
}
