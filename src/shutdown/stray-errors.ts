// An uncaught exception or an unhandled rejection would end the process at once. Here it stops the loops first.
import { Deferred, processCrash } from '../../loops/internal.js';
import { exitAfterFlush } from './exit.js';
import { isPm2Handler } from './pm2.js';

/** One for each call of `runUntilShutdown` that has not ended. */
const stoppers = new Set<() => void>();

/**
 * Node calls this just before it looks for a handler, and for an unhandled rejection too. The handler is added only
 * now, so that a library which acts only as the sole handler never sees a second one.
 */
function monitor(): void {
  const hasOwnHandler =
    process.hasUncaughtExceptionCaptureCallback() ||
    !process.listeners('uncaughtException').every(isPm2Handler);
  if (!hasOwnHandler) process.once('uncaughtException', onUncaught);
}

function onUncaught(error: unknown): void {
  // A run that this stop cuts short then counts towards its loop's maxRepeats.
  processCrash.isUnderWay = true;
  console.error('Stopping after an uncaught error:', error);
  // A throw from inside this handler would end the process at once.
  for (const stop of stoppers) queueMicrotask(stop);
}

/**
 * Calls `stop` at a stray error, unless the program has a handler of its own. Returns the function to call once the
 * loop has ended. After a stray error that function gives a promise that never settles, and the process exits with 1
 * when the last loop has ended.
 */
export function stopOnStrayError(
  stop: () => void,
): (failure?: { error: unknown }) => Promise<void> | undefined {
  if (stoppers.size === 0) process.on('uncaughtExceptionMonitor', monitor);
  stoppers.add(stop);
  if (processCrash.isUnderWay) queueMicrotask(stop);
  return (failure) => {
    stoppers.delete(stop);
    if (!processCrash.isUnderWay) {
      if (stoppers.size === 0) process.off('uncaughtExceptionMonitor', monitor);
      return undefined;
    }
    if (failure) console.error('The stop failed too:', failure.error);
    if (stoppers.size === 0) void exitAfterFlush(1);
    return new Deferred().promise;
  };
}
