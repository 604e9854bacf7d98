import { LoopwireError, pathOf } from '../../loops/index.js';
import { isExpectedUp, type LoopStorage, show } from '../../loops/internal.js';
import { requestInPool } from '../pool/pool-call.js';
import type { ChildParts } from './parts.js';

/** What `suspend` and `forget` use for a ChildLoop. A suspension waits for the child as a call does. */
export function storageInChild({ loop, calls, treeCalls }: ChildParts): LoopStorage {
  const name = show(pathOf(loop));
  return {
    async writeSuspension(suspension) {
      if (loop.state === 'idle' || !isExpectedUp(loop))
        throw new LoopwireError(
          'ERR_NOT_RUNNING',
          `${name} has no running child, so its loops cannot be reached.`,
        );
      const settings = {
        timeoutMs: calls.codec.settings.timeoutMs,
        signal: undefined,
        onProgress: undefined,
      };
      return (await requestInPool(treeCalls, 'suspend', suspension, undefined, settings)) as number;
    },
    forget() {
      const message = `What the loops of ${name} have stored is known only to its child. Call forget() there.`;
      return Promise.reject(new LoopwireError('ERR_UNSUPPORTED_ACTION', message));
    },
  };
}
