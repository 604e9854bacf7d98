// A failure that the program does not catch must end the process with a failure. Node sees to that by itself, but a
// host such as pm2 has handlers that only log the rejection.
import { DEFAULT_GRACE_MS, messageOf, noop } from '../../loops/internal.js';
import { exitAfterFlush } from './exit.js';

/** How long the program's `finally` blocks may put the rejection off. */
const WATCH_MS = 60_000;

let endWatch = noop;

/**
 * If `error` goes unhandled and the process survives that, sets the exit code to 1. Whatever keeps the process alive
 * then gets the grace, up to the default one, so that a handler can still send its report.
 */
export function exitIfSwallowed(error: unknown, graceMs: number): void {
  cancelExitIfSwallowed();
  let timer = setTimeout(cancelExitIfSwallowed, WATCH_MS).unref();

  function onUnhandled(reason: unknown): void {
    const isTheFailure = reason === error || (reason instanceof Error && reason.cause === error);
    if (!isTheFailure) return;
    cancelExitIfSwallowed();
    timer = setTimeout(() => void exitAfterFlush(1), Math.min(graceMs, DEFAULT_GRACE_MS)).unref();
    // Unless Node is about to end the process, which prints the error in full.
    setImmediate(() => {
      console.error('Exiting, since the loop has failed: %s', messageOf(error));
      process.exitCode ||= 1;
    });
  }

  process.on('uncaughtExceptionMonitor', onUnhandled);
  // The first listener of this event would itself swallow every rejection.
  if (areRejectionsSwallowed()) process.on('unhandledRejection', onUnhandled);
  endWatch = () => {
    clearTimeout(timer);
    process.off('uncaughtExceptionMonitor', onUnhandled).off('unhandledRejection', onUnhandled);
  };
}

/** The program goes on with other loops. */
export function cancelExitIfSwallowed(): void {
  endWatch();
}

function areRejectionsSwallowed(): boolean {
  const flags = [...process.execArgv, process.env.NODE_OPTIONS].join(' ');
  const isLenient = /--unhandled-rejections[= ](warn|none)(\s|$)/.test(flags);
  return isLenient || process.listenerCount('unhandledRejection') > 0;
}
