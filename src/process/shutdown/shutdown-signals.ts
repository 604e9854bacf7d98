import { noop } from '../../../loops/internal.js';
import { exitNow } from './exit.js';

export type ShutdownSignal = 'SIGINT' | 'SIGTERM' | 'SIGHUP';

/** Under `npm run` one Ctrl-C arrives twice, from the terminal and from npm. Within this time it counts once. */
const REPEAT_MS = 500;
/** How long a quick stop waits for that repeat, which would kill the process once the listeners are gone. */
const repeatWaitMs = (): number => (process.env.npm_lifecycle_event ? REPEAT_MS : 100);

/**
 * Calls back at the first signal to shut down, and exits at a second. Returns the function that stops listening,
 * which resolves when it has.
 */
export function onShutdownSignal(callback: (signal: ShutdownSignal) => void): () => Promise<void> {
  const signals: (ShutdownSignal | 'SIGBREAK')[] = ['SIGINT', 'SIGTERM', 'SIGHUP'];
  if (process.platform === 'win32') signals.push('SIGBREAK');
  let signalledAt: number | undefined;
  let repeat: Promise<void> | undefined;
  let onRepeat = noop;
  const removers = signals.map((signal) => {
    const listener = (): void => {
      const now = process.uptime() * 1000;
      if (signalledAt !== undefined) {
        if (now - signalledAt < REPEAT_MS) return onRepeat();
        exitNow(128 + process.getBuiltinModule('node:os').constants.signals[signal]);
      }
      signalledAt = now;
      repeat = new Promise((resolve) => {
        const timer = setTimeout(resolve, repeatWaitMs());
        onRepeat = () => (clearTimeout(timer), resolve());
      });
      // Ctrl-Break on Windows counts as Ctrl-C.
      callback(signal === 'SIGBREAK' ? 'SIGINT' : signal);
    };
    process.on(signal, listener);
    return () => process.off(signal, listener);
  });
  return async () => {
    await repeat;
    for (const remove of removers) remove();
  };
}
