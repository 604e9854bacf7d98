// What a loop keeps from one start to the next while its group, or one further up, is going to restart it.
import type { AsyncContext } from '../support/async-context.js';
import { MEMBERS, MEMBERSHIP, PAUSES, SIGNALS } from './keys.js';

interface RestartableLoop {
  readonly [MEMBERSHIP]: { readonly mayRestart: boolean } | undefined;
  readonly [SIGNALS]: { drop(): void } | undefined;
  readonly [PAUSES]: { wasHeld: boolean } | undefined;
  isRunning(): boolean;
  [MEMBERS](): readonly RestartableLoop[];
}

/**
 * @internal The loops that wait for a restart, with the context that it is to have. An entry outlasts the loop's
 * membership, which ends when its group is restarted as a whole.
 */
export const pendingRestarts = new WeakMap<RestartableLoop, AsyncContext>();

/** @internal Whether a loop that is ending or has ended is to be restarted, as far as is known now. */
export function isRestartComing(loop: RestartableLoop): boolean {
  return pendingRestarts.has(loop) || loop[MEMBERSHIP]?.mayRestart === true;
}

/** @internal Drops the signals, holds and contexts that an ended loop and those inside it have kept for a restart. */
export function forgetRestart(loop: RestartableLoop): void {
  if (loop.isRunning()) return;
  pendingRestarts.delete(loop);
  loop[SIGNALS]?.drop();
  if (loop[PAUSES]) loop[PAUSES].wasHeld = false;
  loop[MEMBERS]().forEach(forgetRestart);
}
