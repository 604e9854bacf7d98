import { invalidArgument, isThenable } from '../../../loops/internal.js';
import { FaultError } from './remote-errors.js';
import type { Report } from '../report.js';

/**
 * What to answer a request with when its handler has thrown `error`. If there is a `mapError`, that decides and the
 * original is reported here. One that fails or gives nothing must not let the original through. Never throws.
 */
export function applyMapError(
  mapError: ((error: unknown, context: never) => unknown) | undefined,
  error: unknown,
  context: object,
  report: Report,
): unknown {
  // A fault is the session's own answer, and tells the caller that it may try again.
  if (mapError === undefined || FaultError.is(error)) return error;
  let mapped: unknown;
  let failure: { readonly error: unknown } | undefined;
  try {
    const result = mapError(error, context as never);
    if (!isThenable(result)) mapped = result;
    else {
      result.then(undefined, report);
      throw invalidArgument('mapError must return what to send, not a promise.');
    }
  } catch (thrown) {
    if (thrown !== error) failure = { error: thrown };
  }
  // An error that the caller gets as it is need not be printed too.
  report(error, mapped === error && error !== undefined);
  if (failure) report(failure.error);
  return mapped ?? { name: 'Error', message: 'Internal error' };
}
