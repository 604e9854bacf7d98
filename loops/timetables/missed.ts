import { DateTime } from 'luxon';
import { emit, isObserved } from '../lifecycle/emit.js';
import type { Loop } from '../loop.js';
import { invalidValue, show } from '../support/errors.js';
import type { MissedPolicy, MissedReason } from './cron-timetable.js';

/** @internal The policy that a `missed` option names. */
export function toMissedPolicy(option: MissedPolicy = 'once'): MissedPolicy {
  if (['once', 'all', 'skip'].includes(option)) return option;
  throw invalidValue(`The missed option must be 'once', 'all' or 'skip', not ${show(option)}.`);
}

/** @internal Sends the `missed` event for a slot, or for the slots from it `through` a later one. */
export function emitMissed(
  loop: Loop,
  zone: string | undefined,
  slot: number,
  reason: MissedReason,
  through?: number,
): void {
  if (!isObserved(loop)) return;
  const at = (time: number): DateTime => DateTime.fromMillis(time, { zone });
  emit(loop, {
    type: 'missed',
    scheduledAt: at(slot),
    reason,
    ...(through !== undefined && { through: at(through) }),
  });
}
