import { type Clock, type Loop, LoopwireError } from '../../loops/index.js';
import {
  CLOCK,
  FAILURE,
  isExpectedUp,
  messageOf,
  noop,
  report,
  show,
  watchReadiness,
} from '../../loops/internal.js';
import type { CallTarget } from '../pool/pool-call.js';
import { nextOrder } from '../routing/call-queue.js';
import type { Route, Waiter } from '../routing/route.js';
import { WaitingCalls } from '../routing/waiting-calls.js';
import { type IpcPeerOptions, toSessionSettings } from '../session/options.js';
import type { Callee, Encoder } from '../session/sending/callee.js';
import type { SessionInside } from '../session/session.js';
import type { SendResult } from '../session/types.js';
import { Codec } from '../session/values/codec.js';
import { ClassTable } from '../session/values/message-classes.js';
import type { Frame } from '../wire/frame.js';

/** The most calls, or signals, that may wait for a child. */
export const MAX_WAITING = 10_000;

/** Takes calls to the current process of a ChildLoop. They wait while there is none, if one is to be expected. */
export class ChildRoute implements Route, CallTarget {
  readonly encoder: Encoder;
  readonly codec: Encoder;
  readonly clock: Clock;
  readonly route = this;
  readonly #loop: Loop;
  readonly #waiting: WaitingCalls;
  #session: SessionInside | undefined;
  #unwatch = noop;

  /** `awaited` ends the sentence "The call waited for". */
  constructor(loop: Loop, options: IpcPeerOptions, awaited: string) {
    this.encoder = this.codec = new Codec(toSessionSettings(options), new ClassTable());
    this.clock = loop[CLOCK];
    this.#loop = loop;
    this.#waiting = new WaitingCalls(loop[CLOCK], MAX_WAITING, awaited);
    this.#waiting.onEmpty = () => this.#unwatch();
  }

  /** Sends calls to this session from now on, first those that wait. */
  use(session: SessionInside | undefined): void {
    this.#session = session;
    this.#waiting.serve(() => this.pick());
  }

  /** Sends an event, which waits in line with the calls. */
  send(frame: Frame): Promise<SendResult> {
    const session = this.pick();
    if (session) return session.send(frame);
    const { timeoutMs } = this.codec.settings;
    return new Promise((resolve, reject) =>
      this.wait({
        order: nextOrder(),
        size: frame.size,
        timeoutMs,
        deadline: this.clock.monotonic() + timeoutMs,
        signal: undefined,
        onReady: () => {
          try {
            resolve(this.send(frame));
          } catch (error) {
            reject(error);
          }
        },
        onUnreachable: (error) => {
          if (isExpectedUp(this.#loop)) report(this.#loop, error);
          resolve('closed');
        },
      }),
    );
  }

  pick(): SessionInside | undefined {
    return this.#session?.isOpen ? this.#session : undefined;
  }

  wait(call: Waiter): void {
    if (this.#waiting.size === 0) {
      this.#unwatch();
      this.#unwatch = watchReadiness(this.#loop, (isCalledOff) => this.#giveUpIfOver(isCalledOff));
      this.#giveUpIfOver(false);
    }
    this.#waiting.add(call);
  }

  avoid(callee: Callee): boolean {
    if (callee === this.#session) this.#session = undefined;
    return true;
  }

  #giveUpIfOver(isCalledOff: boolean): void {
    const loop = this.#loop;
    // The caller may be about to start the loop, or its group may be in the middle of a step.
    queueMicrotask(() => {
      if (!isCalledOff && isExpectedUp(loop)) return;
      const failure = loop[FAILURE];
      const why = failure ? `has failed: ${messageOf(failure.error)}` : 'has been stopped.';
      const message = `The call did not run, since the loop ${show(loop.toString())} ${why}`;
      this.#waiting.failAll(new LoopwireError('ERR_STOPPING', message, failure && { cause: failure.error }));
    });
  }
}
