// Names the loops under a root, finds one by name, and describes them.
import { type Loop, LoopwireError } from '../../loops/index.js';
import { CLOCK, invalidArgument, MEMBERS, messageOf, PAUSES, printable, show } from '../../loops/internal.js';
import { Worker } from '../pool/worker-loop.js';
import type { ErrorInfo, Listing, LoopInfo } from './api.js';

const MAX_ERROR_CHARS = 1000;
const MAX_NAMES_SHOWN = 30;

export interface Entry {
  readonly loop: Loop;
  readonly parent: Entry | undefined;
  /** From the root down. */
  readonly names: readonly string[];
  /** Such as `#2`, where several loops would have one path. */
  number: string;
  path: string;
}

/** Each loop before its members. */
export function entriesOf(root: Loop): Entry[] {
  const entries: Entry[] = [];
  const uses = new Map<string, number>();
  const visit = (loop: Loop, parent?: Entry): void => {
    const names = [...(parent?.names ?? []), loop.toString()];
    const entry = { loop, parent, names, number: '', path: names.join('/') };
    entries.push(entry);
    uses.set(entry.path, (uses.get(entry.path) ?? 0) + 1);
    for (const member of loop[MEMBERS]()) visit(member, entry);
  };
  visit(root);

  const numbers = new Map<string, number>();
  for (const entry of entries.filter(({ path }) => uses.get(path)! > 1)) {
    let number = (numbers.get(entry.path) ?? 0) + 1;
    while (uses.has(`${entry.path}#${number}`)) number++;
    numbers.set(entry.path, number);
    entry.path += entry.number = `#${number}`;
  }
  return entries;
}

/** The loop with this path, or else the only one whose path ends with these names. */
export function find(entries: readonly Entry[], name: string): Entry {
  if (typeof name !== 'string') throw invalidArgument(`A loop's name must be text, not ${show(name)}.`);
  // People copy names as the command shows them.
  const asShown = (text: string): string => printable(text.normalize()).trim();
  const wanted = asShown(name);
  const endsSo = ({ names, number }: Entry): boolean =>
    names.some((_, from) => {
      const tail = names.slice(from).join('/');
      return asShown(tail) === wanted || asShown(tail + number) === wanted;
    });
  const exact = entries.filter(({ path }) => path === name);
  const found = exact.length > 0 ? exact : entries.filter(endsSo);
  if (found.length === 1) return found[0]!;
  if (found.length > 1)
    throw new LoopwireError('ERR_AMBIGUOUS_LOOP', `${show(name)} is ambiguous. Use one of: ${paths(found)}`);
  throw new LoopwireError('ERR_UNKNOWN_LOOP', `No loop is named ${show(name)}. There are: ${paths(entries)}`);
}

function paths(entries: readonly Entry[]): string {
  const shown = entries.slice(0, MAX_NAMES_SHOWN).map(({ path }) => printable(path));
  return (
    shown.join(', ') + (entries.length > shown.length ? ` and ${entries.length - shown.length} more` : '')
  );
}

/** `top` and the loops under it. */
export function listingOf(entries: readonly Entry[], top: Loop): Listing {
  const isUnder = (entry: Entry | undefined): boolean =>
    !!entry && (entry.loop === top || isUnder(entry.parent));
  return { now: isoOf(top[CLOCK].now()), loops: entries.filter(isUnder).map(describe) };
}

export function describe({ loop, names, number, path }: Entry): LoopInfo {
  const { name, state, runs, failures, lastRun, nextRun, lastError } = loop.status();
  return {
    path,
    name: name + number,
    depth: names.length - 1,
    state,
    held: loop[PAUSES]?.isHeld === true,
    runs,
    failures,
    lastRun: lastRun ? { startedAt: isoOf(+lastRun.startedAt), duration: lastRun.duration ?? null } : null,
    // A wait can end later than any date.
    nextRun: nextRun?.isValid ? isoOf(+nextRun) : null,
    lastError: lastError === undefined ? null : describeError(lastError),
    pid: (loop instanceof Worker ? loop.pid : undefined) ?? null,
  };
}

/** No stack and no fields: they may hold secrets. */
export function describeError(error: unknown): ErrorInfo {
  const { name, code, cause }: { name?: unknown; code?: unknown; cause?: unknown } =
    error instanceof Error ? error : {};
  const [what, why] = [messageOf(error), cause instanceof Error ? messageOf(cause) : ''];
  return {
    name: typeof name === 'string' ? name : 'Error',
    message: (what.includes(why) ? what : `${what}: ${why}`).slice(0, MAX_ERROR_CHARS),
    ...((typeof code === 'string' || typeof code === 'number') && { code }),
  };
}

export const isoOf = (epochMs: number): string => new Date(epochMs).toISOString();
