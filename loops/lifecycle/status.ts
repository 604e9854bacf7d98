import { DateTime } from 'luxon';
import { messageOf } from '../support/errors.js';
import type { StoredSuspension } from '../records/store.js';
import type { Stats } from './settings.js';

const MAX_CAUSES = 4;

/** What a loop knows of the present moment. `S` is the type of its state. */
interface Present<S> {
  readonly name: string;
  readonly state: S;
  readonly ready: boolean;
  readonly nextRun: DateTime | undefined;
}

/** @internal */
interface Past extends Pick<Stats, 'runs' | 'failures' | 'lastError'> {
  readonly lastRun: { readonly startedAt: DateTime; readonly duration: number | undefined } | undefined;
}

/** @internal */
interface Waits {
  readonly suspension?: { readonly since: DateTime; readonly until?: DateTime; readonly reason?: string };
  readonly steps?: readonly string[];
  readonly queued?: true;
}

/** @internal The fields of a status that are present only while they apply. */
export function toWaits(
  stored: StoredSuspension | undefined,
  steps: Iterable<string> = [],
  isQueued = false,
): Waits {
  const suspension = stored && {
    since: DateTime.fromMillis(stored.since),
    ...(stored.until !== undefined && { until: DateTime.fromMillis(stored.until) }),
    ...(stored.reason !== undefined && { reason: stored.reason }),
  };
  const names = [...steps];
  return {
    ...(suspension && { suspension }),
    ...(names.length > 0 && { steps: names }),
    ...(isQueued && { queued: true }),
  };
}

/** @internal What `status()` gives. */
export function toStatus<S>({ name, state, ready, nextRun }: Present<S>, stats: Stats): Present<S> & Past {
  const { runs, failures, startedAt, duration, lastError } = stats;
  const lastRun = runs > 0 ? { startedAt: DateTime.fromMillis(startedAt), duration } : undefined;
  const status = { name, state, ready, runs, failures, lastRun, nextRun, lastError };
  // Programs compare the whole status of a new loop with a literal, which a further field would break.
  if (state === 'idle') Object.defineProperty(status, 'ready', { enumerable: false });
  return Object.defineProperty(status, 'toJSON', { value: toJSON, configurable: true, writable: true });
}

/** Shows the last error, whose name and message `JSON.stringify` would otherwise leave out. */
function toJSON(this: { readonly lastError: unknown; readonly ready?: boolean }): object {
  return { ...this, ready: this.ready, lastError: describe(this.lastError, MAX_CAUSES) };
}

/** An error's name, message, cause and plain fields. Fields that hold objects are left out, as they may be circular. */
function describe(error: unknown, causesLeft: number): unknown {
  if (typeof error === 'bigint' || typeof error === 'symbol') return messageOf(error);
  if (!(error instanceof Error) || 'toJSON' in error) return error;
  const fields = Object.entries(error).filter(([, value]) => /string|number|boolean/.test(typeof value));
  const inner = (value: unknown): unknown =>
    value instanceof Error ? describe(value, causesLeft - 1) : messageOf(value);
  return {
    name: error.name,
    message: messageOf(error),
    ...Object.fromEntries(fields),
    ...(causesLeft > 0 && error.cause !== undefined && { cause: inner(error.cause) }),
    ...(causesLeft > 0 && error instanceof AggregateError && { errors: error.errors.map(inner) }),
  };
}
