import { type Loop, ResumableLoop } from '../../loops/index.js';
import { nodesOf, noop, OWNER, passHold, PAUSES, subjectsOf } from '../../loops/internal.js';
import { childTrees } from '../control/child-tree.js';
import type { StartSettings } from './protocol.js';

/** How long a paused loop may take to appear in a restarted child, as a set's member does that comes from a database. */
const APPEAR_WITHIN_MS = 60_000;

/**
 * In a child: holds each loop that is to begin held as soon as it starts, which is before its first run. `pathInTree`
 * gives a loop's path from `top` down. Returns the function that ends this.
 */
export function restoreHolds(
  top: Loop,
  { isHeld, holds }: StartSettings,
  pathInTree: (loop: Loop) => string,
): () => void {
  if (!isHeld && holds.length === 0) return noop;
  const paths = new Set(holds);
  const seen = new WeakSet<Loop>();
  const restore = (loop: Loop): void => {
    if (seen.has(loop) || !loop.isRunning() || !(loop instanceof ResumableLoop)) return;
    seen.add(loop);
    const path = pathInTree(loop);
    const tree = childTrees.get(loop);
    if (tree)
      tree.holds = holds
        .filter((held) => held.startsWith(`${path}/`))
        .map((held) => held.slice(path.length + 1));
    if (paths.has(path)) loop.hold();
    else if (loop === top ? isHeld : loop[OWNER]?.[PAUSES]?.isHeld) passHold(loop);
  };
  for (const { loop } of nodesOf(top)) restore(loop);
  const unobserve = subjectsOf(top).events.observe(({ loop }) => restore(loop));
  setTimeout(unobserve, APPEAR_WITHIN_MS).unref();
  return unobserve;
}
