import type { Loop } from '../loop.js';
import { telemetry } from '../support/telemetry.js';
import { follow } from './follow.js';
import { intercept, isAnyIntercepted } from './interceptors.js';
import type { LoopCallback, Run } from './run.js';

/** @internal Calls the callback for one try, inside the run's span and the interceptors. Its result is that of `follow`. */
export function callTry<L extends Loop>(
  loop: L,
  run: Run,
  callback: LoopCallback<L>,
  takesValue: boolean,
): unknown {
  if (telemetry.current ?? isAnyIntercepted()) return callWrapped(loop, run, callback, takesValue);
  return follow(callback.call(loop, loop, run), run, takesValue);
}

function callWrapped<L extends Loop>(
  loop: L,
  run: Run,
  callback: LoopCallback<L>,
  takesValue: boolean,
): unknown {
  const call = (): unknown =>
    intercept({ loop, run }, () => follow(callback.call(loop, loop, run), run, takesValue));
  return telemetry.current ? telemetry.current.inRun(loop, call) : call();
}
