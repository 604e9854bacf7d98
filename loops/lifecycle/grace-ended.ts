import { type Cancellation, REQUEST, Token } from '../cancellation/token.js';
import { Loop } from '../loop.js';
import { pathOf } from '../supervision/paths.js';
import { invalidArgument, show } from '../support/errors.js';
import { showMillis } from '../time/duration.js';
import { inContextOf } from './context.js';
import { STOPPING } from './keys.js';

/** By the loop's `cancellation`, which is fresh for each start. */
const tokens = new WeakMap<Cancellation, Token>();

/**
 * A cancellation that is requested when the grace of this loop's stop runs out, for the clean-up in a subclass's
 * body. It belongs to the current start, and is never requested if the loop exits in time.
 */
export function graceEnded(loop: Loop): Cancellation {
  if (!(loop instanceof Loop)) throw invalidArgument(`graceEnded() takes a loop, not ${show(loop)}.`);
  const { cancellation } = loop;
  const known = tokens.get(cancellation);
  if (known) return known;
  const token = new Token();
  tokens.set(cancellation, token);
  cancellation.subscribe(() =>
    loop[STOPPING]?.expired.subscribe((error) => inContextOf(loop, () => token[REQUEST](error))),
  );
  return token;
}

/**
 * @internal For the end of a message about what a stopping loop has ended by force: a space and a sentence that names
 * the loop that took the most of the grace. It is empty if that is this loop, or if its group is not stopping.
 */
export function whoUsedGrace(loop: Loop): string {
  const slowest = loop[STOPPING]?.slowest;
  if (!slowest || slowest.loop === loop || slowest.ms < 1) return '';
  return ` The loop ${show(pathOf(slowest.loop))} used ${showMillis(Math.round(slowest.ms))} of the grace.`;
}
