import { constants } from 'node:os';
import { invalidArgument, invalidValue, noop, show } from '../../loops/internal.js';
import { exitNow } from './exit.js';

export type ShutdownSignal = 'SIGINT' | 'SIGTERM' | 'SIGHUP';

const DEFAULT_SIGNALS: readonly ShutdownSignal[] = ['SIGINT', 'SIGTERM', 'SIGHUP'];
/** Under `npm run` one Ctrl-C arrives twice, from the terminal and from npm. Within this time it counts once. */
const REPEAT_MS = 500;
/** How long a quick stop waits for that repeat, which would kill the process once the listeners are gone. */
const repeatWaitMs = (): number => (process.env.npm_lifecycle_event ? REPEAT_MS : 100);

export function requireCatchable(signal: NodeJS.Signals): void {
  const isKnown = typeof signal === 'string' && Object.hasOwn(constants.signals, signal);
  if (isKnown && signal !== 'SIGKILL' && signal !== 'SIGSTOP') return;
  throw invalidValue(`${show(signal)} is not a signal that a process can catch, such as 'SIGINT'.`);
}

/** Checks the `signals` option. */
export function toSignals(signals: readonly NodeJS.Signals[] = DEFAULT_SIGNALS): Set<NodeJS.Signals> {
  const isList: boolean = Array.isArray(signals);
  if (!isList) {
    throw invalidArgument(`The signals option takes a list, such as ['SIGTERM'], not ${show(signals)}.`);
  }
  for (const signal of signals) requireCatchable(signal);
  return new Set(signals);
}

/**
 * Calls back at the first of these signals, and exits at a second. Returns the function that stops listening,
 * which resolves when it has.
 */
export function onShutdownSignal(
  signals: ReadonlySet<NodeJS.Signals>,
  callback: (signal: NodeJS.Signals) => void,
): () => Promise<void> {
  let signalledAt: number | undefined;
  let repeat: Promise<void> | undefined;
  let onRepeat = noop;

  function onSignal(signal: NodeJS.Signals): void {
    const now = process.uptime() * 1000;
    if (signalledAt !== undefined) {
      if (now - signalledAt < REPEAT_MS) return onRepeat();
      exitNow(128 + constants.signals[signal]);
    }
    signalledAt = now;
    repeat = new Promise((resolve) => {
      const timer = setTimeout(resolve, repeatWaitMs());
      onRepeat = () => {
        clearTimeout(timer);
        resolve();
      };
    });
    callback(signals.has(signal) ? signal : 'SIGINT');
  }

  // Ctrl-Break on Windows counts as Ctrl-C.
  const hasCtrlBreak = process.platform === 'win32' && signals.has('SIGINT');
  const heard = hasCtrlBreak ? new Set<NodeJS.Signals>([...signals, 'SIGBREAK']) : signals;
  const removers = [...heard].map((signal) => {
    const listener = (): void => onSignal(signal);
    process.on(signal, listener);
    return () => process.off(signal, listener);
  });
  return async () => {
    await repeat;
    for (const remove of removers) remove();
  };
}
