import { invalidArgument, show } from '../support/errors.js';
import { requireOptions } from '../support/options.js';
import { LOOP_OPTIONS } from '../lifecycle/settings.js';

/** The constructor of one kind of callback loop. */
export interface Signature {
  /** As in "new PeriodicLoop(callback, name, interval)". */
  readonly text: string;
  readonly options: readonly string[];
}

export function signature(text: string, ...options: readonly string[]): Signature {
  const shared = ['timeout', 'retry', 'onError', 'store', ...LOOP_OPTIONS.filter((name) => name !== 'name')];
  return { text, options: [...options, ...shared] };
}

/**
 * Checks a constructor's arguments. Each error shows the signature, because other libraries order the arguments
 * differently. Unknown options pass for a subclass, which may have its own.
 */
export function requireArguments(
  { text, options: known }: Signature,
  isSubclass: boolean,
  [callback, name, schedule]: readonly unknown[],
  options: object,
): void {
  let fault: string | undefined;
  if (typeof callback !== 'function') fault = `The callback must be a function, not ${show(callback)}.`;
  else if (name !== undefined && typeof name !== 'string')
    fault = `The name must be text, not ${show(name)}.`;
  else if (schedule === undefined) fault = 'The third argument is missing.';
  if (fault) throw invalidArgument(`${fault} Write ${text}.`);
  requireOptions(options, text, isSubclass ? undefined : known);
}
