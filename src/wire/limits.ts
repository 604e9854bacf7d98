import { invalidArgument, requireCount, show } from '../../loops/internal.js';

/** Bounds on what one session may hold. */
export interface Limits {
  /** The largest body, also after decompression, and the most that the inbox holds in all. Default: 64 MiB. */
  readonly messageBytes: number;
  /** The largest block of headers. Default: 64 KiB. */
  readonly headerBytes: number;
  /** How many headers a message may have. Default: 2,000. */
  readonly headerCount?: number;
  /** How deeply JSON may be nested, unless it comes from a parent, a child or a thread. Default: 10,000. */
  readonly jsonDepth?: number;
  /**
   * How many requests and events may wait before reading stops. Default: 10,000. A session that has streams or awaits
   * replies reads on to ten times as many. If even that leaves its running work without input, it refuses the oldest
   * requests with `ERR_QUEUE_FULL`: after 1 s for streams, and after 5 s with no progress for replies and
   * cancellations.
   */
  readonly inboxMessages: number;
  /** How many handlers may run at once. Further messages wait in the inbox. Default: 1,024. */
  readonly concurrentRequests: number;
  /** How much unsent output closes the session. Default: 256 MiB. */
  readonly outboxBytes: number;
}

/** @internal */
export const DEFAULT_LIMITS: Required<Limits> = {
  messageBytes: 64 * 2 ** 20,
  headerBytes: 64 * 2 ** 10,
  headerCount: 2000,
  jsonDepth: 10_000,
  inboxMessages: 10_000,
  concurrentRequests: 1024,
  outboxBytes: 256 * 2 ** 20,
};

export function toLimits(option: Partial<Limits> | undefined, base = DEFAULT_LIMITS): Required<Limits> {
  if (option === undefined) return base;
  const limits = { ...base };
  for (const [name, value] of Object.entries(option)) {
    if (!Object.hasOwn(DEFAULT_LIMITS, name)) {
      throw invalidArgument(
        `There is no limit ${show(name)}. The limits are ${Object.keys(DEFAULT_LIMITS).join(', ')}.`,
      );
    }
    if (value !== undefined) limits[name as keyof Limits] = requireCount(value, `limits.${name}`, 1);
  }
  return limits;
}
