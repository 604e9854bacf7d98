// Lists the loops of a tree, with those in child processes, and finds one by name.
import { type Loop, LoopwireError } from '../../loops/index.js';
import { invalidArgument, nodesOf, printable, show, type TreeNode } from '../../loops/internal.js';
import type { LoopInfo } from './api.js';
import { childTrees } from './child-tree.js';

const MAX_NAMES_SHOWN = 30;

/** A loop's place in the whole tree. For one in a child process, `loop` is the ChildLoop of this process above it. */
export interface Place extends TreeNode {
  readonly parent: Place | undefined;
  /** What that child has reported of the loop. */
  readonly inChild?: LoopInfo;
}

/** Lists the root and every loop under it, in whichever process, each before its members. */
export function placesOf(root: Loop): Place[] {
  const nodes = nodesOf(root);
  if (!nodes.some(({ loop }) => childTrees.has(loop))) return nodes;
  const takenPaths = new Set(nodes.map(({ path }) => path));
  return nodes.flatMap((node) => [node, ...placesInChild(node, takenPaths)]);
}

function placesInChild(owner: Place, takenPaths: Set<string>): Place[] {
  /** The latest place of each depth, beginning with the owner. */
  const line = [owner];
  return (childTrees.get(owner.loop)?.loops ?? []).map((inChild) => {
    const name = inChild.name.replace(/(?<=.)#\d+$/, '');
    let suffix = inChild.name.slice(name.length);
    const barePath = `${owner.path}/${inChild.path.slice(0, inChild.path.length - suffix.length)}`;
    // A name may hold a slash, and so give a loop of this process the same path.
    for (let number = 2; takenPaths.has(barePath + suffix); number++) suffix = `#${number}`;
    const path = barePath + suffix;
    takenPaths.add(path);
    const parent = line[inChild.depth]!;
    const place = { loop: owner.loop, parent, name, suffix, path, depth: parent.depth + 1, inChild };
    line[inChild.depth + 1] = place;
    return place;
  });
}

/** `top` and the places under it, or none if it has left the tree. It may come from an earlier list. */
export function placesUnder(places: readonly Place[], top: Place): Place[] {
  const first = places.findIndex(
    ({ loop, inChild }) => loop === top.loop && inChild?.path === top.inChild?.path,
  );
  if (first < 0) return [];
  const end = places.findIndex(({ depth }, index) => index > first && depth <= places[first]!.depth);
  return places.slice(first, end < 0 ? undefined : end);
}

/** The loop with this path, or else the only one whose path ends with these names. */
export function find(places: readonly Place[], name: string): Place {
  if (typeof name !== 'string') throw invalidArgument(`A loop's name must be text, not ${show(name)}.`);
  // People copy names as the command shows them.
  const asShown = (text: string): string => printable(text.normalize()).trim();
  const wanted = asShown(name);
  const endsWithName = (place: Place): boolean => {
    // A path in a child goes on from that of its ChildLoop, which may end with a number.
    if (place.inChild && asShown(place.path).endsWith(`/${wanted}`)) return true;
    let tail = place.name;
    for (let above = place.parent; ; above = above.parent) {
      if (asShown(tail) === wanted || asShown(tail + place.suffix) === wanted) return true;
      if (!above) return false;
      tail = `${above.name}/${tail}`;
    }
  };
  const exact = places.filter(({ path }) => path === name);
  const found = exact.length > 0 ? exact : places.filter(endsWithName);
  if (found.length === 1) return found[0]!;
  if (found.length > 1)
    throw new LoopwireError('ERR_AMBIGUOUS_LOOP', `${show(name)} is ambiguous. Use one of: ${paths(found)}`);
  throw new LoopwireError('ERR_UNKNOWN_LOOP', `No loop is named ${show(name)}. There are: ${paths(places)}`);
}

function paths(places: readonly Place[]): string {
  const shown = places.slice(0, MAX_NAMES_SHOWN).map(({ path }) => printable(path));
  return shown.join(', ') + (places.length > shown.length ? ` and ${places.length - shown.length} more` : '');
}
