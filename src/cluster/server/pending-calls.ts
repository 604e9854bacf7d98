import { showMillis } from '../../../loops/internal.js';
import { ServerFault } from './server-fault.js';

/** A deadline is counted in steps, so that a stall of this process uses up one of them and not the server's time. */
const STEPS = 4;

/** @internal The calls that await an answer on one connection. If one misses its deadline, the connection has failed. */
export class PendingCalls {
  failure: ServerFault | undefined;
  readonly #answerMs: number;
  readonly #disconnect: () => void;
  readonly #rejections = new Set<(fault: ServerFault) => void>();

  /** `disconnect` is called once, at the first failure. */
  constructor(answerMs: number, disconnect: () => void) {
    this.#answerMs = answerMs;
    this.#disconnect = disconnect;
  }

  /** Makes a call, unless the connection has failed. `awaited` names what did not come, in the fault of a timeout. */
  async run<T>(call: () => Promise<T>, awaited = 'answer', limitMs = this.#answerMs): Promise<T> {
    if (this.failure) throw this.failure;
    let steps = 0;
    const timer = setInterval(() => {
      if (++steps === STEPS)
        this.fail(new ServerFault('unreachable', `no ${awaited} within ${showMillis(limitMs)}`));
    }, limitMs / STEPS);
    let abandon!: (fault: ServerFault) => void;
    try {
      return await new Promise<T>((resolve, reject) => {
        this.#rejections.add((abandon = reject));
        call().then(resolve, reject);
      });
    } finally {
      clearInterval(timer);
      this.#rejections.delete(abandon);
    }
  }

  /** Rejects every call, now and from now on. The first fault stands, and is returned. */
  fail(fault: ServerFault): ServerFault {
    if (this.failure) return this.failure;
    this.failure = fault;
    for (const reject of this.#rejections) reject(fault);
    this.#disconnect();
    return fault;
  }

  close(): void {
    this.fail(new ServerFault('unreachable', 'the connection was closed'));
  }
}
