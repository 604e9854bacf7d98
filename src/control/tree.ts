// Names the loops under a root, finds one by name, and describes them.
import { type Loop, LoopwireError } from '../../loops/index.js';
import { CLOCK, invalidArgument, MEMBERS, messageOf, PAUSES, printable, show } from '../../loops/internal.js';
import { WorkerLoop } from '../pool/worker-loop.js';
import type { ErrorInfo, Listing, LoopInfo } from './api.js';

const MAX_ERROR_CHARS = 1000;
const MAX_NAMES_SHOWN = 30;

/** A loop and its place in the tree. */
export interface TreeNode {
  readonly loop: Loop;
  readonly parent: TreeNode | undefined;
  /** The names from the root down to this loop. */
  readonly names: readonly string[];
  /** Tells apart loops that would have the same path, as in `#2`. It is empty for all others. */
  suffix: string;
  path: string;
}

/** Lists the root and every loop under it, each before its members. */
export function nodesOf(root: Loop): TreeNode[] {
  const nodes: TreeNode[] = [];
  const uses = new Map<string, number>();
  const visit = (loop: Loop, parent?: TreeNode): void => {
    const names = [...(parent?.names ?? []), loop.toString()];
    const node = { loop, parent, names, suffix: '', path: names.join('/') };
    nodes.push(node);
    uses.set(node.path, (uses.get(node.path) ?? 0) + 1);
    for (const member of loop[MEMBERS]()) visit(member, node);
  };
  visit(root);

  const numbers = new Map<string, number>();
  for (const node of nodes.filter(({ path }) => uses.get(path)! > 1)) {
    let number = (numbers.get(node.path) ?? 0) + 1;
    while (uses.has(`${node.path}#${number}`)) number++;
    numbers.set(node.path, number);
    node.path += node.suffix = `#${number}`;
  }
  return nodes;
}

/** The loop with this path, or else the only one whose path ends with these names. */
export function find(nodes: readonly TreeNode[], name: string): TreeNode {
  if (typeof name !== 'string') throw invalidArgument(`A loop's name must be text, not ${show(name)}.`);
  // People copy names as the command shows them.
  const asShown = (text: string): string => printable(text.normalize()).trim();
  const wanted = asShown(name);
  const endsWithName = ({ names, suffix }: TreeNode): boolean =>
    names.some((_, from) => {
      const tail = names.slice(from).join('/');
      return asShown(tail) === wanted || asShown(tail + suffix) === wanted;
    });
  const exact = nodes.filter(({ path }) => path === name);
  const found = exact.length > 0 ? exact : nodes.filter(endsWithName);
  if (found.length === 1) return found[0]!;
  if (found.length > 1)
    throw new LoopwireError('ERR_AMBIGUOUS_LOOP', `${show(name)} is ambiguous. Use one of: ${paths(found)}`);
  throw new LoopwireError('ERR_UNKNOWN_LOOP', `No loop is named ${show(name)}. There are: ${paths(nodes)}`);
}

function paths(nodes: readonly TreeNode[]): string {
  const shown = nodes.slice(0, MAX_NAMES_SHOWN).map(({ path }) => printable(path));
  return shown.join(', ') + (nodes.length > shown.length ? ` and ${nodes.length - shown.length} more` : '');
}

/** Describes `top` and the loops under it. */
export function listingOf(nodes: readonly TreeNode[], top: Loop): Listing {
  const isUnder = (node: TreeNode | undefined): boolean =>
    !!node && (node.loop === top || isUnder(node.parent));
  return { now: isoOf(top[CLOCK].now()), loops: nodes.filter(isUnder).map(describe) };
}

export function describe({ loop, names, suffix, path }: TreeNode): LoopInfo {
  const { name, state, runs, failures, lastRun, nextRun, lastError } = loop.status();
  return {
    path,
    name: name + suffix,
    depth: names.length - 1,
    state,
    held: loop[PAUSES]?.isHeld === true,
    runs,
    failures,
    lastRun: lastRun ? { startedAt: isoOf(+lastRun.startedAt), duration: lastRun.duration ?? null } : null,
    // A very long wait ends beyond the range of dates, which makes the DateTime invalid.
    nextRun: nextRun?.isValid ? isoOf(+nextRun) : null,
    lastError: lastError === undefined ? null : describeError(lastError),
    pid: (loop instanceof WorkerLoop ? loop.pid : undefined) ?? null,
  };
}

/** Leaves out the stack and the error's other fields, since they may hold secrets. */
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
