import { FAILURE, MEMBERSHIP, STARTUP, STATS, STOPPING, IS_READY } from '../lifecycle/keys.js';
import { isReady, isUp, watchReadiness } from '../lifecycle/readiness.js';
import { Loop } from '../loop.js';
import { noop } from '../support/deferred.js';
import { invalidArgument, LoopwireError, messageOf, show } from '../support/errors.js';

/** @internal The group or set that last listed a loop. Unlike OWNER, it is known while that group is not running. */
export const parents = new WeakMap<Loop, Loop>();

/**
 * Resolves when the loop is ready. It waits through a start and through restarts, and rejects if the loop is
 * stopped or fails for good first. It does not start the loop.
 *
 * @example
 * ```ts
 * import { type Loop, whenReady } from 'loopwire';
 *
 * declare const app: Loop;
 *
 * app.start();
 * await whenReady(app);
 * ```
 */
export function whenReady(loop: Loop): Promise<void> {
  return new Promise((resolve, reject) => {
    if (!(loop instanceof Loop)) throw invalidArgument(`whenReady() takes a loop, not ${show(loop)}.`);
    if (isReady(loop)) return resolve();
    let isSettled = false;
    const settle = (finish: () => void): void => {
      isSettled = true;
      unwatch();
      finish();
    };
    const giveUp = (): void => settle(() => reject(takeReason(loop)));
    const check = (isCalledOff: boolean): void => {
      if (isCalledOff) return giveUp();
      if (isReady(loop)) return settle(resolve);
      // The caller may be about to start the loop, or its group may be in the middle of a step.
      void Promise.resolve().then(() => {
        if (!isSettled && !isExpectedUp(loop)) giveUp();
      });
    };
    const unwatch = watchReadiness(loop, check);
    check(false);
  });
}

/**
 * @internal Since when, in epoch milliseconds, a loop has been on its way to being ready: it runs and is not
 * ready, it is held back, or its start is to be tried again. For a group this is the time of its own start.
 */
export function startingSince(loop: Loop): number | undefined {
  const startup = loop[STARTUP];
  if (isUp(loop)) {
    // A resource whose check fails is not ready, but it has started.
    const hasStarted = startup?.phase === 'ready' || loop[IS_READY]();
    return hasStarted ? undefined : (startup?.since ?? loop[STATS].startedAt);
  }
  const membership = loop[MEMBERSHIP];
  if (membership?.restartingSince !== undefined)
    return startup?.phase === 'trying' ? startup.since : undefined;
  if (membership) return membership.waitingSince;
  const parent = parents.get(loop);
  return parent && !parent.isRunning() && !loop.isRunning() ? startingSince(parent) : undefined;
}

/** @internal When, in epoch milliseconds, the stop that is under way began. */
export function stoppingSince(loop: Loop): number | undefined {
  return loop[STOPPING]?.since;
}

/** @internal Since when, in epoch milliseconds, a failed member has waited out its backoff. */
export function restartingSince(loop: Loop): number | undefined {
  return loop[MEMBERSHIP]?.restartingSince;
}

/** @internal Whether a loop runs and is not stopping, or is going to be started. */
export function isExpectedUp(loop: Loop): boolean {
  return isUp(loop) || mayStart(loop);
}

/** Whether a start is still to be expected of a loop that is stopping or not running. */
function mayStart(loop: Loop): boolean {
  const parent = parents.get(loop);
  if (!parent) return loop.state === 'idle';
  return isUp(parent) ? loop[MEMBERSHIP]?.mayStart === true : mayStart(parent);
}

/** Why a loop will not be ready. The caller is told of that failure, so it is not an unhandled rejection as well. */
function takeReason(loop: Loop): unknown {
  const failed: Loop[] = [];
  for (let next: Loop | undefined = loop; next; next = parents.get(next))
    if (next[FAILURE]) failed.push(next);
  const [first] = failed;
  const name = show(loop.toString());
  if (!first) return new LoopwireError('ERR_STOPPING', `The loop ${name} was stopped before it was ready.`);
  const { error } = first[FAILURE]!;
  for (const other of failed) if (other[FAILURE]!.error === error) other.join().catch(noop);
  if (first === loop) return error;
  const message = `The loop ${name} will not be ready, because ${show(first.toString())} has failed`;
  return new LoopwireError('ERR_STOPPING', `${message}: ${messageOf(error)}`, { cause: error });
}
