import { isCancellation, LoopwireError, show } from '../support/errors.js';
import { report } from './emit.js';
import { CLOCK, MEMBERSHIP, PAUSES, REFRESH, SIGNALS, STOPPING } from './keys.js';
import type { Loop } from '../loop.js';
import { Channel } from '../support/channel.js';
import { added, NONE, without } from '../support/list.js';
import { Queue } from '../support/queue.js';
import { watch } from '../support/watch.js';
import { fairly } from '../time/turn.js';
import type { Pause } from './pauses.js';
import { isRestartComing } from './pending-restarts.js';
import { isUp } from './readiness.js';
import { Wait } from './wait.js';

const MAX_QUEUED = 10_000;

class Waiter extends Wait<unknown> {
  /** What the signal races against: one of the loop's pauses, another promise, or nothing. */
  pause: Pause | undefined;
  unwatch: (() => void) | undefined;
}

const endsLoop = (value: unknown): boolean => value === true || value instanceof Error;

/** Throws if a loop that has this many signals waiting can take no more. */
export function requireRoom(loop: Loop, queued: number): void {
  if (queued < MAX_QUEUED) return;
  throw new LoopwireError(
    'ERR_QUEUE_FULL',
    `The loop ${show(loop.toString())} has ${MAX_QUEUED} signals waiting, so this one was refused. ` +
      'It is held, waits to be started, or takes signals more slowly than they are sent.',
  );
}

/** A loop's queued signals, and the `waitSignal` calls that want one. */
export class Signals {
  readonly #loop: Loop;
  #queue: Queue<unknown> | undefined;
  #waiters: readonly Waiter[] = NONE;
  /** How many queued signals are `true` or an Error. No hold keeps those back. */
  #endingSignals = 0;
  #channel: Channel<unknown> | undefined;

  constructor(loop: Loop) {
    this.#loop = loop;
  }

  static of(loop: Loop): Signals {
    return (loop[SIGNALS] ??= new Signals(loop));
  }

  get channel(): Channel<unknown> {
    return (this.#channel ??= new Channel());
  }

  get isAwaited(): boolean {
    return this.#waiters.length > 0;
  }

  /** Whether the body waits for a signal and for nothing else. */
  get isResting(): boolean {
    return this.#waiters.some((waiter) => !waiter.pause && !waiter.unwatch);
  }

  /** Whether `take()` has a signal to give. */
  get isReady(): boolean {
    return (
      this.#queue !== undefined &&
      this.#queue.length > 0 &&
      (this.#endingSignals > 0 || !this.#loop[PAUSES]?.isOnHold)
    );
  }

  /** Whether the signal that `take()` would give ends the loop. */
  get isNextFinal(): boolean {
    return endsLoop(this.#queue?.peek());
  }

  take(): unknown {
    const value = this.#queue?.shift();
    if (endsLoop(value)) this.#endingSignals--;
    return value;
  }

  /** Every queued signal but the Errors, which stay to be thrown or reported. */
  takeValues(): unknown[] {
    const queued = this.#queue?.takeAll() ?? [];
    const errors = queued.filter((value) => value instanceof Error);
    for (const error of errors) this.#queue!.push(error);
    this.#endingSignals = errors.length;
    return queued.filter((value) => !(value instanceof Error));
  }

  send(value: unknown): void {
    const loop = this.#loop;
    if (loop[MEMBERSHIP]?.takeEarlySignal(value)) return;
    if (!isUp(loop)) return this.#sendToNextStart(value);
    this.#enqueue(value);
    if (endsLoop(value)) this.#endingSignals++;
    this.serve();
    if (endsLoop(value)) loop[PAUSES]?.lift();
    this.#channel?.next(value);
    loop[REFRESH]();
  }

  wait(promise: PromiseLike<unknown> | undefined): Promise<unknown> {
    const loop = this.#loop;
    const waiter = new Waiter();
    waiter.pause = promise && loop[PAUSES]?.find(promise);
    if (waiter.pause) waiter.pause.waiter = waiter;
    else if (promise) this.#race(waiter, promise);
    this.#waiters = added(this.#waiters, waiter);
    if (loop[STOPPING]) this.cancel();
    else this.serve();
    loop[REFRESH]();
    return waiter.promise;
  }

  /** Gives queued signals to those who wait. The caller refreshes the loop. */
  serve(): void {
    const loop = this.#loop;
    while (this.#waiters.length > 0 && this.isReady) {
      const waiter = this.#waiters[0]!;
      this.leave(waiter);
      const value = this.take();
      waiter.unwatch?.();
      if (waiter.pause) loop[PAUSES]?.drop(waiter.pause);
      fairly(loop[CLOCK], () => (value instanceof Error ? waiter.reject(value) : waiter.resolve(value)));
    }
  }

  /** Takes a waiter off the list. Returns whether it was still waiting. */
  leave(waiter: Wait<unknown>): boolean {
    const { length } = this.#waiters;
    this.#waiters = without(this.#waiters, waiter as Waiter);
    return this.#waiters.length < length;
  }

  /** The loop is stopping. */
  cancel(): void {
    const waiters = this.#waiters;
    this.#waiters = NONE;
    for (const waiter of waiters) {
      waiter.unwatch?.();
      waiter.cancel(this.#loop);
    }
  }

  /** The loop has exited. A restart gets the signals that are left, but for `true` and Errors. */
  clear(): void {
    this.cancel();
    this.#endingSignals = 0;
    const isKept = isRestartComing(this.#loop);
    for (const value of this.#queue?.takeAll() ?? []) {
      if (value instanceof Error) report(this.#loop, value);
      else if (isKept && value !== true) this.#enqueue(value);
    }
  }

  /** The restart has been called off. */
  drop(): void {
    this.#queue = undefined;
  }

  #sendToNextStart(value: unknown): void {
    const loop = this.#loop;
    if (value instanceof Error && loop.isRunning()) report(loop, value);
    if (endsLoop(value) || !isRestartComing(loop)) return;
    this.#enqueue(value);
    this.#channel?.next(value);
  }

  #enqueue(value: unknown): void {
    const queue = (this.#queue ??= new Queue());
    requireRoom(this.#loop, queue.length);
    queue.push(value);
  }

  #race(waiter: Waiter, promise: PromiseLike<unknown>): void {
    const loop = this.#loop;
    const settle = (finish: () => void): void => {
      this.leave(waiter);
      fairly(loop[CLOCK], finish);
      loop[REFRESH]();
    };
    const { cancellation } = loop;
    waiter.unwatch = watch(
      promise,
      {
        resolve: (value) => settle(() => waiter.resolve(value)),
        reject: (error) => settle(() => waiter.reject(error)),
      },
      (error) => {
        const isOwnCancellation = cancellation.isRequested() && isCancellation(error);
        if (!isOwnCancellation) report(loop, error);
      },
    );
  }
}
