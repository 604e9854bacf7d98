import { type Clock, delay, type Span, TimeoutError } from '../../../loops/index.js';
import { requireOptions, showMillis, type Token, toLength } from '../../../loops/internal.js';
import type { Silence } from './silence.js';

/** How often the other side is asked for a sign of life, and how long it has to give one. */
export interface HeartbeatOptions {
  readonly interval: Span;
  readonly timeout: Span;
}

/** @internal */
export interface Heartbeat {
  readonly intervalMs: number;
  readonly timeoutMs: number;
}

/** @internal */
export function toHeartbeat(option: HeartbeatOptions | undefined): Heartbeat | undefined {
  if (option === undefined) return undefined;
  requireOptions(option, 'heartbeat', ['interval', 'timeout']);
  return {
    intervalMs: toLength(option.interval, 'heartbeat.interval'),
    timeoutMs: toLength(option.timeout, 'heartbeat.timeout'),
  };
}

/** @internal Pings a session again and again, and resolves with an error once it gives no sign of life. Rejects when `signal` is requested. */
export async function untilSilent(
  silence: Silence,
  { intervalMs, timeoutMs }: Heartbeat,
  timing: { readonly signal: Token; readonly clock: Clock; readonly unref: boolean },
): Promise<TimeoutError> {
  do await delay(intervalMs, timing);
  while (await silence.probe(timeoutMs, timing.signal));
  return new TimeoutError(`It gave no sign of life for ${showMillis(timeoutMs)} after a heartbeat.`);
}
