import type { AsyncContext } from '../support/async-context.js';
import { CONTEXT } from './keys.js';

/** Calls back in the asynchronous context of the loop's start, or in the present one if the loop is not running. */
export function inContextOf<R>(loop: { readonly [CONTEXT]: AsyncContext | undefined }, callback: () => R): R {
  return loop[CONTEXT] ? loop[CONTEXT].runInAsyncScope(callback) : callback();
}
