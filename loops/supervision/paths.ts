// Gives each loop under a root the path by which health checks, the command and the status page name it.
import { MEMBERS, MEMBERSHIP, OWNER } from '../lifecycle/keys.js';
import { Loop } from '../loop.js';
import { invalidArgument, show } from '../support/errors.js';
import { parents } from './when-ready.js';

/** @internal A loop and its place in the tree. */
export interface TreeNode {
  readonly loop: Loop;
  readonly parent: TreeNode | undefined;
  readonly name: string;
  /** The root has depth 0. */
  readonly depth: number;
  /** Tells apart loops that would have the same path, as in `#2`. It is empty for all others. */
  suffix: string;
  /** The names from the root down, joined by slashes, and the suffix. */
  path: string;
}

/** @internal Lists the root and every loop under it, each before its members. */
export function nodesOf(root: Loop): TreeNode[] {
  const nodes: TreeNode[] = [];
  const uses = new Map<string, number>();
  const visit = (loop: Loop, parent: TreeNode | undefined, depth: number): void => {
    const name = loop.toString();
    const path = parent ? `${parent.path}/${name}` : name;
    const node = { loop, parent, name, depth, suffix: '', path };
    nodes.push(node);
    uses.set(path, (uses.get(path) ?? 0) + 1);
    for (const member of loop[MEMBERS]()) visit(member, node, depth + 1);
  };
  visit(root, undefined, 0);
  if (uses.size === nodes.length) return nodes;

  const numbers = new Map<string, number>();
  for (const node of nodes.filter(({ path }) => uses.get(path)! > 1)) {
    let number = (numbers.get(node.path) ?? 0) + 1;
    while (uses.has(`${node.path}#${number}`)) number++;
    numbers.set(node.path, number);
    node.path += node.suffix = `#${number}`;
  }
  return nodes;
}

/** @internal For the top loop of a child process: the path of its ChildLoop, and a slash. */
export const pathPrefixes = new WeakMap<Loop, string>();

/**
 * The names from the outermost group down to this loop, as `loopwire ls` gives them: `app/jobs/backup`. Loops that
 * would have the same path are numbered, as in `app/job#2`.
 *
 * @example
 * ```ts
 * import { LoopGroup, pathOf } from 'loopwire';
 *
 * const app = new LoopGroup([], { name: 'app' });
 * app.events$.subscribe((event) => console.log(pathOf(event.loop), event.type));
 * ```
 */
export function pathOf(loop: Loop): string {
  if (!(loop instanceof Loop)) throw invalidArgument(`pathOf() takes a loop, not ${show(loop)}.`);
  const line = [loop];
  for (let owner = ownerOf(loop); owner; owner = ownerOf(owner)) line.unshift(owner);
  return (pathPrefixes.get(line[0]!) ?? '') + pathAlong(line);
}

/** The path of the last of these loops, each of which owns the next. */
function pathAlong(line: readonly Loop[]): string {
  const loop = line.at(-1)!;
  const path = line.join('/');
  // This may be called for each line of a log, so it looks at other members only where a name is shared.
  let namesakes = line.slice(0, 1);
  let neighbours: Loop[] = [];
  for (const step of line.slice(1)) {
    const isAlone = namesakes.length === 1 && step[MEMBERSHIP]?.hasOwnName === true;
    const name = step.toString();
    neighbours = isAlone ? [step] : namesakes.flatMap((owner) => owner[MEMBERS]());
    namesakes = neighbours.filter((other) => other.toString() === name);
  }
  if (namesakes.length <= 1) return path;
  const mayNumberBeTaken = neighbours.some((other) => other.toString().includes('#'));
  if (!mayNumberBeTaken) return `${path}#${namesakes.indexOf(loop) + 1}`;
  return nodesOf(line[0]!).find((node) => node.loop === loop)?.path ?? path;
}

function ownerOf(loop: Loop): Loop | undefined {
  return loop[OWNER] ?? parents.get(loop);
}
