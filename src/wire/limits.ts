import { invalidArgument, requireCount, show } from '../../loops/internal.js';

/** Bounds on what one session may hold. */
export interface Limits {
  /** The largest body, also after decompression, and the most that the inbox holds in all. Default: 64 MiB. */
  readonly messageBytes: number;
  /** The largest block of headers. Default: 64 KiB. */
  readonly headerBytes: number;
  /** How many requests and events may wait before reading stops. Default: 10,000. */
  readonly inboxMessages: number;
  /** How many handlers may run at once. Further messages wait in the inbox. Default: 1,024. */
  readonly concurrentRequests: number;
  /** How much unsent output closes the session. Default: 256 MiB. */
  readonly outboxBytes: number;
}

const DEFAULTS: Limits = {
  messageBytes: 64 * 2 ** 20,
  headerBytes: 64 * 2 ** 10,
  inboxMessages: 10_000,
  concurrentRequests: 1024,
  outboxBytes: 256 * 2 ** 20,
};

export function toLimits(option: Partial<Limits> | undefined, base = DEFAULTS): Limits {
  if (option === undefined) return base;
  const limits = { ...base };
  for (const [name, value] of Object.entries(option)) {
    if (!Object.hasOwn(DEFAULTS, name)) {
      throw invalidArgument(
        `There is no limit ${show(name)}. The limits are ${Object.keys(DEFAULTS).join(', ')}.`,
      );
    }
    if (value !== undefined) limits[name as keyof Limits] = requireCount(value, `limits.${name}`, 1);
  }
  return limits;
}
