// How the process ends after a shutdown.
import { noop, showMillis } from '../../loops/internal.js';
import { killAllChildren } from '../transport/child/process-group.js';

/** How long an exit waits for a slow reader of stdout or stderr. */
const FLUSH_MS = 1000;
/** Handles that were closed a moment ago are still listed, so even a grace of 0 waits this long to name them. */
const SETTLE_MS = 250;

let lingerCheck: NodeJS.Timeout | undefined;

/** Kills the children and exits, without waiting for anything. */
export function exitNow(code: number, message?: string, lastError?: unknown): never {
  if (message) console.error('%s', message);
  if (lastError !== undefined) console.error('Its last error:', lastError);
  killAllChildren();
  process.exit(code);
}

/** Exits once stdout and stderr have been written out. A code that the program has set stands, unless it is 0. */
export async function exitAfterFlush(code: number): Promise<never> {
  const streams = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0);
  await Promise.race([
    Promise.all(streams.map((stream) => new Promise((resolve) => stream.write('', resolve)))),
    new Promise((resolve) => setTimeout(resolve, FLUSH_MS)),
  ]);
  process.exit(process.exitCode || code);
}

/** From now on, a write to a closed stdout or stderr is no error. Returns the function that undoes it. */
export function ignoreOutputErrors(): () => void {
  const streams = [process.stdout, process.stderr].filter(
    (stream) => !stream.listeners('error').includes(noop),
  );
  for (const stream of streams) stream.on('error', noop);
  return () => streams.forEach((stream) => stream.off('error', noop));
}

/** Says what keeps the process alive, if it still is after `graceMs`. */
export function explainIfAliveAfter(graceMs: number): void {
  cancelExplanation();
  const ms = Math.max(graceMs, SETTLE_MS);
  if (ms >= 2 ** 31) return;
  lingerCheck = setTimeout(() => {
    console.error(
      '%s',
      `The process is still alive ${showMillis(ms)} after its loops stopped, held by: ${describeHandles()}. ` +
        'Close these in a loop, or give runUntilShutdown() the option exit: true.',
    );
  }, ms).unref();
}

/** The program goes on with other loops. */
export function cancelExplanation(): void {
  clearTimeout(lingerCheck);
}

function describeHandles(): string {
  const counts = new Map<string, number>();
  const count = (kind: string, change: number): unknown => counts.set(kind, (counts.get(kind) ?? 0) + change);
  // Node lists the standard streams too, though only a stdin that is being read holds the process.
  const idle = [process.stdout, process.stderr, ...(process.stdin.readableFlowing ? [] : [process.stdin])];
  for (const kind of process.getActiveResourcesInfo()) count(kind, 1);
  for (const stream of idle) {
    if (stream.isTTY) count('TTYWrap', -1);
    else if ('unref' in stream) count('PipeWrap', -1);
  }
  const kinds = [...counts].filter(([, number]) => number > 0);
  const named = kinds.map(([kind, number]) => (number > 1 ? `${kind} (${number})` : kind));
  return named.join(', ') || 'something that Node does not list, such as a worker thread';
}
