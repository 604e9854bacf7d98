// Gives each loop under a root the path by which health checks, the command and the status page name it.
import { MEMBERS } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';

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
