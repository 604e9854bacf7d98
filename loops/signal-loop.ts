import type { Observable } from 'rxjs';
import { invalidArgument, LoopwireError, show } from './support/errors.js';
import { Loop } from './loop.js';
import { ResumableLoop } from './resumable-loop.js';
import { isThenable } from './support/deferred.js';
import { Signals } from './lifecycle/signals.js';

/** What `SignalLoop` and `ResumableSignalLoop` add. `S` is the type of the signals. */
interface Signalled<S = unknown> {
  /** Each signal, as it is sent. */
  readonly signals$: Observable<S | Error>;

  /**
   * Sends a value to `waitSignal`, or an Error for it to throw. Signals queue in order while the loop is busy;
   * past 10,000 this throws. A loop that is not running ignores them, unless its group is going to start it. A
   * restart keeps those that were not taken, but for `true` and Errors.
   */
  signal(value: S | Error): void;

  /**
   * The next signal or the promise's result, whichever comes first. If a signal wins against one of this loop's
   * pauses, that pause is dropped; any other promise's later rejection is an `error` event.
   */
  waitSignal<T = never>(promise?: PromiseLike<T>): Promise<S | T>;

  /**
   * The signals that are queued, oldest first, without waiting. It works while the loop is stopping, when
   * `waitSignal` does not, so a body can finish with them in a `finally`. Errors stay in the queue.
   */
  takeSignals(): S[];
}

function waitSignal<T>(loop: Loop, promise: PromiseLike<unknown> | undefined): Promise<T> {
  if (promise !== undefined && !isThenable(promise)) {
    throw invalidArgument(`waitSignal() takes a promise, such as this.pause('1s'), not ${show(promise)}.`);
  }
  if (loop.isRunning()) return Signals.of(loop).wait(promise) as Promise<T>;
  const name = show(loop.toString());
  return Promise.reject(
    new LoopwireError('ERR_NOT_RUNNING', `The loop ${name} gets no signals until it is started.`),
  );
}

/**
 * A loop that waits for values sent from outside.
 *
 * @example
 * ```ts
 * import { SignalLoop } from 'loopwire';
 *
 * class Printer extends SignalLoop<string> {
 *   protected async loop(): Promise<void> {
 *     for (;;) console.log(await this.waitSignal());
 *   }
 * }
 *
 * const printer = new Printer();
 * printer.start();
 * printer.signal('hello');
 * ```
 */
export abstract class SignalLoop<S = unknown> extends Loop implements Signalled<S> {
  get signals$(): Observable<S | Error> {
    return Signals.of(this).channel.values$ as Observable<S | Error>;
  }

  signal(value: S | Error): void {
    Signals.of(this).send(value);
  }

  waitSignal<T = never>(promise?: PromiseLike<T>): Promise<S | T> {
    return waitSignal(this, promise);
  }

  takeSignals(): S[] {
    return Signals.of(this).takeValues() as S[];
  }
}

/** A loop with both pauses and signals. The idiom is `await this.waitSignal(this.pause('1s'))`. */
export abstract class ResumableSignalLoop<S = unknown> extends ResumableLoop implements Signalled<S> {
  get signals$(): Observable<S | Error> {
    return Signals.of(this).channel.values$ as Observable<S | Error>;
  }

  signal(value: S | Error): void {
    Signals.of(this).send(value);
  }

  waitSignal<T = never>(promise?: PromiseLike<T>): Promise<S | T> {
    return waitSignal(this, promise);
  }

  takeSignals(): S[] {
    return Signals.of(this).takeValues() as S[];
  }
}
