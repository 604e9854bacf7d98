// An uncaught exception or an unhandled rejection would end the process at once. Here it stops the loops first.
import { Deferred } from '../../loops/internal.js';
import { exitAfterFlush } from './exit.js';

/** One for each call of `runUntilShutdown` that has not ended. */
const stoppers = new Set<() => void>();
let hasCrashed = false;

/** Node sends unhandled rejections here too, unless the program handles those or has turned that off. */
function onUncaught(error: unknown): void {
  if (process.listenerCount('uncaughtException') > 1) return;
  hasCrashed = true;
  console.error('Stopping after an uncaught error:', error);
  for (const stop of stoppers) stop();
}

/**
 * Calls `stop` at a stray error, unless the program has a handler of its own. Returns the function to call once the
 * loop has ended. After a stray error that function gives a promise that never settles, and the process exits with 1
 * when the last loop has ended.
 */
export function stopOnStrayError(
  stop: () => void,
): (failure?: { error: unknown }) => Promise<void> | undefined {
  // It goes first, so that it still counts a handler that was added with `once`.
  if (stoppers.size === 0) process.prependListener('uncaughtException', onUncaught);
  stoppers.add(stop);
  if (hasCrashed) queueMicrotask(stop);
  return (failure) => {
    stoppers.delete(stop);
    if (!hasCrashed) return void (stoppers.size === 0 && process.off('uncaughtException', onUncaught));
    if (failure) console.error('The stop failed too:', failure.error);
    if (stoppers.size === 0) void exitAfterFlush(1);
    return new Deferred().promise;
  };
}
