// Finds a loop of a tree by name, and describes loops, errors and problems as plain data.
import { type HealthProblem, type Loop, LoopwireError, SingletonLoop } from '../../loops/index.js';
import {
  CLOCK,
  invalidArgument,
  messageOf,
  PAUSES,
  printable,
  show,
  startingSince,
  type TreeNode,
} from '../../loops/internal.js';
import { WorkerLoop } from '../pool/worker-loop.js';
import { ProcessLoop } from '../process/program/process-loop.js';
import type { ErrorInfo, Listing, LoopInfo, ProblemInfo } from './api.js';

const MAX_ERROR_CHARS = 1000;
const MAX_NAMES_SHOWN = 30;

/** The loop with this path, or else the only one whose path ends with these names. */
export function find(nodes: readonly TreeNode[], name: string): TreeNode {
  if (typeof name !== 'string') throw invalidArgument(`A loop's name must be text, not ${show(name)}.`);
  // People copy names as the command shows them.
  const asShown = (text: string): string => printable(text.normalize()).trim();
  const wanted = asShown(name);
  const endsWithName = (node: TreeNode): boolean => {
    let tail = node.name;
    for (let above = node.parent; ; above = above.parent) {
      if (asShown(tail) === wanted || asShown(tail + node.suffix) === wanted) return true;
      if (!above) return false;
      tail = `${above.name}/${tail}`;
    }
  };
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

export function describe({ loop, depth, suffix, path }: TreeNode): LoopInfo {
  const { name, state, runs, failures, lastRun, nextRun, lastError } = loop.status();
  const isCandidate = loop instanceof SingletonLoop && loop.isRunning() && state !== 'stopping';
  return {
    path,
    name: name + suffix,
    depth,
    state,
    held: loop[PAUSES]?.isHeld === true,
    runs,
    failures,
    lastRun: lastRun ? { startedAt: isoOf(+lastRun.startedAt), duration: lastRun.duration ?? null } : null,
    // A very long wait ends beyond the range of dates, which makes the DateTime invalid.
    nextRun: nextRun?.isValid ? isoOf(+nextRun) : null,
    lastError: lastError === undefined ? null : describeError(lastError),
    pid: (loop instanceof WorkerLoop || loop instanceof ProcessLoop ? loop.pid : undefined) ?? null,
    ...(startingSince(loop) !== undefined && { starting: true }),
    ...(isCandidate && { role: loop.isLeader ? 'leader' : 'standby' }),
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

export function describeProblem({ path, kind, since, message }: HealthProblem): ProblemInfo {
  return { path, kind, since: isoOf(since), message: message.slice(0, MAX_ERROR_CHARS) };
}

export const isoOf = (epochMs: number): string => new Date(epochMs).toISOString();
