import { report } from '../lifecycle/emit.js';
import { OWNER } from '../lifecycle/keys.js';
import { Loop } from '../loop.js';
import { noop } from '../support/deferred.js';
import { invalidArgument, LoopwireError, requireFunction, show } from '../support/errors.js';
import { follow } from './follow.js';
import type { Run } from './run.js';

/** One try of one run. */
interface Try {
  readonly loop: Loop;
  readonly run: Run;
}

/**
 * Wraps one try of a run, and must call `next` once. That settles as the try does. An interceptor that throws fails
 * the try. It cannot change the try's result, or hide its error.
 */
export type RunInterceptor = (context: Try, next: () => Promise<unknown>) => unknown;

/** Each has an object of its own, so that one function can be added twice. */
const added = new WeakMap<Loop, Set<{ readonly interceptor: RunInterceptor }>>();
let count = 0;

/**
 * Wraps each try of every run of this loop, and of the loops below it in this process. The interceptors of an outer
 * loop come first, and those of one loop in the order of adding. Returns the function that removes it.
 *
 * @example
 * ```ts
 * import { interceptRuns, LoopGroup, pathOf } from 'loopwire';
 *
 * const app = new LoopGroup([]);
 * interceptRuns(app, ({ loop, run }, next) => {
 *   console.log(`${pathOf(loop)}: run ${run.count}, try ${run.attempt}`);
 *   return next();
 * });
 * ```
 */
export function interceptRuns(loop: Loop, interceptor: RunInterceptor): () => void {
  if (!(loop instanceof Loop))
    throw invalidArgument(`interceptRuns() takes a loop first, not ${show(loop)}.`);
  requireFunction(interceptor, 'The interceptor');
  const entry = { interceptor };
  const entries = added.get(loop) ?? new Set();
  added.set(loop, entries.add(entry));
  count++;
  return () => {
    if (entries.delete(entry)) count--;
  };
}

/** @internal While this is false, a run need not look for interceptors. */
export function isAnyIntercepted(): boolean {
  return count > 0;
}

/** @internal Calls `call` inside the interceptors of the loop and of those above it, if there are any. */
export function intercept(context: Try, call: () => unknown): unknown {
  let outermost = call;
  for (let loop: Loop | undefined = context.loop; loop; loop = loop[OWNER]) {
    for (const { interceptor } of [...(added.get(loop) ?? [])].reverse()) {
      const inner = outermost;
      outermost = () => callInterceptor(interceptor, context, inner);
    }
  }
  return outermost();
}

async function callInterceptor(
  interceptor: RunInterceptor,
  context: Try,
  inner: () => unknown,
): Promise<unknown> {
  const { loop, run } = context;
  let tried: Promise<unknown> | undefined;
  let hasEnded = false;
  const next = (): Promise<unknown> => {
    if (tried) return Promise.reject(misuse(loop, 'called next() twice. To try again, use the retry option'));
    // The try has failed for this already, and the callback must not overlap a later one.
    if (hasEnded) return Promise.resolve();
    tried = new Promise((resolve) => resolve(inner()));
    tried.catch(noop);
    return tried;
  };
  try {
    await follow(interceptor(context, next), run, false);
  } catch (error) {
    // The try lasts as long as its callback does, even if the interceptor has not waited for that.
    await tried?.catch((ownError: unknown) => ownError === error || report(loop, ownError));
    throw error;
  } finally {
    hasEnded = true;
  }
  if (!tried) throw misuse(loop, 'ended without calling next(), so the callback was not called');
  return tried;
}

function misuse(loop: Loop, what: string): LoopwireError {
  return new LoopwireError('ERR_INTERCEPTOR', `An interceptor of the loop ${show(loop.toString())} ${what}.`);
}
