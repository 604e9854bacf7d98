import { constants } from 'node:os';
import { Loop, type StopOptions } from '../../loops/index.js';
import { invalidArgument, messageOf, noop, SETTINGS, subjectsOf, toGrace } from '../../loops/internal.js';
import { holdExit, parentGone } from '../transport/parent.js';
import { killAllChildren } from '../transport/process-group.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
type ShutdownSignal = (typeof SIGNALS)[number];

/** Why `runUntilShutdown` returned: a signal, the end of the session with the parent, or the loop's own end. */
export type ShutdownCause = ShutdownSignal | 'parent' | 'ended';

/** Under `npm run` one Ctrl-C arrives twice, from the terminal and from npm. Within this time it counts once. */
const REPEAT_MS = 500;
/** How long a quick stop waits for that repeat, which would kill the process once the listeners are gone. */
const repeatWaitMs = (): number => (process.env.npm_lifecycle_event ? REPEAT_MS : 100);

/**
 * Starts a loop if need be, keeps the process alive, and stops the loop on SIGINT, SIGTERM or SIGHUP, or when
 * this process's stdio session ends. Rejects if the loop fails. If the stop misses its deadline the process exits
 * with 1; a second signal, after half a second, kills the children and exits with 128 plus its number.
 */
export async function runUntilShutdown(loop: Loop, options: StopOptions = {}): Promise<ShutdownCause> {
  if (!(loop instanceof Loop) || options instanceof Loop) {
    throw invalidArgument(`runUntilShutdown() takes one loop. Put several in a LoopGroup.`);
  }
  // The grace holds whatever begins the stop: a signal, a member's failure or a call of stop().
  const settings = loop[SETTINGS];
  loop[SETTINGS] = { ...settings, graceMs: toGrace(options, 'runUntilShutdown()') ?? settings.graceMs };

  let cause: ShutdownCause | undefined;
  let signalledAt: number | undefined;
  let repeat: Promise<void> | undefined;
  let onRepeat = noop;
  const stop = (why: ShutdownCause): void => {
    cause ??= why;
    loop.stop(options).catch((error: unknown) => exit(1, messageOf(error)));
  };
  const listeners = SIGNALS.map((signal) => {
    const listener = (): void => {
      const now = process.uptime() * 1000;
      if (signalledAt !== undefined)
        return now - signalledAt < REPEAT_MS ? onRepeat() : exit(128 + constants.signals[signal]);
      signalledAt = now;
      repeat = new Promise((resolve) => {
        const timer = setTimeout(resolve, repeatWaitMs());
        onRepeat = () => (clearTimeout(timer), resolve());
      });
      stop(signal);
    };
    process.on(signal, listener);
    return () => process.off(signal, listener);
  });
  const keepAlive = setInterval(noop, 2 ** 30);
  const allowExit = holdExit();

  loop.start();
  const joined = loop.join();
  // A stop that something else began, such as a member's failure, has a deadline too.
  const watchStop = (): void => {
    if (loop.state !== 'stopping' || cause) return;
    loop.stop().catch((error: unknown) => exit(1, messageOf(error), loop.status().lastError));
  };
  const unwatch = subjectsOf(loop).states.observe(watchStop);
  watchStop();
  const unsubscribe = parentGone.subscribe(() => stop('parent'));
  try {
    await joined;
    return cause ?? 'ended';
  } finally {
    unsubscribe();
    unwatch();
    loop[SETTINGS] = settings;
    await repeat;
    clearInterval(keepAlive);
    for (const remove of listeners) remove();
    allowExit();
  }
}

function exit(code: number, message?: string, lastError?: unknown): never {
  if (message) console.error('%s', message);
  if (lastError !== undefined) console.error('Its last error:', lastError);
  killAllChildren();
  process.exit(code);
}
