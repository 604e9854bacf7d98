import { type Cancellation, REQUEST, Token } from './cancellation/token.js';
import { report } from './lifecycle/emit.js';
import { graceEnded } from './lifecycle/grace-ended.js';
import { CLOCK, IS_READY, SETTINGS, STARTUP, STOPPING } from './lifecycle/keys.js';
import { LOOP_OPTIONS } from './lifecycle/settings.js';
import { EXIT_WITHIN_MS, PAST_GRACE_MS } from './lifecycle/stopping.js';
import { Loop } from './loop.js';
import { DIAGNOSE, type Finding } from './supervision/health-hooks.js';
import { ResourceCheck } from './supervision/resource-check.js';
import { Startup, type StartupOptions } from './supervision/startup.js';
import { awaitTurn, failInOrder } from './supervision/stop-order.js';
import { noop } from './support/deferred.js';
import {
  invalidArgument,
  invalidValue,
  isCancellation,
  LoopwireError,
  messageOf,
  requireFunction,
  show,
  TimeoutError,
} from './support/errors.js';
import { requireOptions } from './support/options.js';
import type { Timer } from './time/clock.js';
import { type Span, toLength } from './time/duration.js';

/** The options of `ResourceLoop`. */
export interface ResourceLoopOptions<T> extends StartupOptions {
  /**
   * Closes what `open` gave, and is awaited. Its cancellation is requested 1 s after the grace. The close of a value
   * that was lost is given up just before that, so that a dead connection cannot block its restart. Default: the
   * value's `Symbol.asyncDispose`, `Symbol.dispose` or `dispose` method, if it has one.
   */
  readonly close?: (value: T, cancellation: Cancellation) => unknown;
  /**
   * Is called after each open, to listen for the loss of the value, and is not awaited. The first `fail(error)` fails
   * the loop, which closes the value, so that `restart` opens it again. So does a throw or a rejection. Later calls,
   * and those from the close on, do nothing.
   */
  readonly watch?: (value: T, fail: (error?: unknown) => void) => unknown;
  /**
   * A probe, such as `select 1`. It has failed if it throws, gives `false`, or outlasts the interval, which requests
   * its cancellation. Until one passes again, the resource is not ready and has the problem `disconnected`, but it
   * stays open and live. The first failure of each outage is an `error` event.
   */
  readonly check?: (value: T, cancellation: Cancellation) => unknown;
  /** The time from the open to the first check, and from the start of each to the next. Default: 10 s. */
  readonly checkInterval?: Span;
}

/** How long past the grace the close of a lost value is awaited. The loop then still exits in time. */
const LOST_CLOSE_MS = 900;

const OPTIONS = ['close', 'watch', 'check', 'checkInterval', 'startTimeout', ...LOOP_OPTIONS];

/**
 * Keeps something open while it runs, such as a database client. It is ready once `open` has given the value. In a
 * group, the members after it start only then, and it closes only when they have exited.
 *
 * @example
 * ```ts
 * import { once } from 'node:events';
 * import { connect } from 'node:net';
 * import { LoopGroup, ResourceLoop } from 'loopwire';
 *
 * const feed = new ResourceLoop(
 *   async ({ signal }) => {
 *     const socket = connect(4000);
 *     await once(socket, 'connect', { signal });
 *     return socket;
 *   },
 *   { watch: (socket, fail) => socket.on('error', fail).on('close', fail), close: (socket) => socket.destroy() },
 * );
 * new LoopGroup([feed], { restart: true }).start();
 * ```
 */
export class ResourceLoop<T> extends Loop {
  /** @internal */
  override readonly [STARTUP]: Startup;
  readonly #open: (cancellation: Cancellation) => T | PromiseLike<T>;
  readonly #close: (value: T, cancellation: Cancellation) => unknown;
  readonly #watch: (value: T, fail: (error?: unknown) => void) => unknown;
  readonly #check: ((value: T, cancellation: Cancellation) => unknown) | undefined;
  readonly #checkIntervalMs: number;
  /** Set from the end of the open until the close begins. */
  #opened: { readonly value: T; check?: ResourceCheck } | undefined;
  /** Set from the first `fail` until the close has ended. */
  #loss: Finding | undefined;

  /**
   * The cancellation of `open` is requested if the loop is stopped, or times out, before `open` has ended. If `open`
   * ignores it, a stop waits until the grace ends, and a value that comes even later is closed when it comes.
   */
  constructor(
    open: (cancellation: Cancellation) => T | PromiseLike<T>,
    options: ResourceLoopOptions<T> = {},
  ) {
    if (new.target === ResourceLoop) requireOptions(options, 'A ResourceLoop', OPTIONS);
    super(options);
    const { close = dispose, watch = noop, check, checkInterval } = options;
    requireFunction(open, 'The first argument of a ResourceLoop');
    requireFunction(close, 'The close option');
    requireFunction(watch, 'The watch option');
    if (check !== undefined) requireFunction(check, 'The check option');
    else if (checkInterval !== undefined) throw invalidArgument('The checkInterval option needs a check.');
    this.#open = open;
    this.#close = close;
    this.#watch = watch;
    this.#check = check;
    this.#checkIntervalMs = toLength(checkInterval ?? 10_000, 'The checkInterval');
    if (this.#checkIntervalMs === 0) throw invalidValue('The checkInterval must be longer than 0.');
    this[STARTUP] = new Startup(this, options);
  }

  /** What `open` gave. Throws before that, and once the close has begun. */
  get value(): T {
    if (this.#opened) return this.#opened.value;
    const why = this.isRunning() && !this[STOPPING] ? 'still opening' : this.state;
    throw new LoopwireError(
      'ERR_NOT_OPEN',
      `The resource ${show(this.toString())} is not open: it is ${why}. Read its value inside a loop that comes ` +
        'after it in a group, or after whenReady().',
    );
  }

  /** @internal */
  override [IS_READY](): boolean {
    return super[IS_READY]() && this.#opened?.check?.outage === undefined;
  }

  /** @internal */
  [DIAGNOSE](): Finding | undefined {
    return this.#loss ?? this.#opened?.check?.outage;
  }

  protected override async loop(): Promise<void> {
    const { cancellation } = this;
    let opening: Promise<T> | undefined;
    let value: T;
    try {
      value = await this[STARTUP].attempt(
        (cancelOpen) => (opening = new Promise<T>((resolve) => resolve(this.#open(cancelOpen)))),
      );
    } catch (error) {
      if (opening) await this.#abandon(opening, error);
      throw error;
    }
    this.#opened = { value };
    const check = this.#check;
    if (check)
      this.#opened.check = new ResourceCheck(this, (token) => check(value, token), this.#checkIntervalMs);
    this.#beginWatch(this.#opened);
    // A value that is lost at once is a failed try to start.
    if (!this.#loss) this[STARTUP].markReady();
    await requested(cancellation);
    await this.#release(value);
  }

  #beginWatch(opened: { readonly value: T }): void {
    const fail = (reason: unknown): void => {
      if (this.#opened !== opened || this.#loss) return;
      const error = this.#toError(reason);
      this.#loss = {
        kind: 'disconnected',
        since: this[CLOCK].now(),
        message: `It was lost: ${messageOf(error)}`,
      };
      failInOrder(this, error);
    };
    try {
      const result = this.#watch(opened.value, fail);
      // Only a real promise is followed: `on()` gives back its client, which may have a `then` that does something.
      if (result instanceof Promise) result.catch(fail);
    } catch (error) {
      fail(error);
    }
  }

  /** `fail` may be the listener of an event such as `end` or `close`, which gives nothing, a flag or a code. */
  #toError(reason: unknown): unknown {
    if (typeof reason === 'object' && reason !== null) return reason;
    const detail = reason === undefined || typeof reason === 'boolean' ? '.' : `: ${messageOf(reason)}`;
    return new LoopwireError('ERR_RESOURCE_LOST', `The resource ${show(this.toString())} has ended${detail}`);
  }

  /** Closes what a cancelled `open` may still give. A stop waits for that during its grace, and a timeout not at all. */
  async #abandon(opening: Promise<T>, reason: unknown): Promise<void> {
    const opened = opening.then(
      (value) => ({ value }),
      (error: unknown) => {
        if (error !== reason && !isCancellation(error)) report(this, error);
      },
    );
    const inTime = this[STOPPING] && (await Promise.race([opened, requested(graceEnded(this))]));
    if (inTime) return this.#release(inTime.value);
    opened.then((late) => late && this.#closeLate(late.value)).catch((error: unknown) => report(this, error));
  }

  async #release(value: T): Promise<void> {
    const wait = this.#countdown();
    const close = this.#countdown();
    const unsubscribe = graceEnded(this).subscribe(() => {
      const { msPastGrace } = this[STOPPING]!;
      wait.timer.set(PAST_GRACE_MS - msPastGrace);
      close.timer.set((this.#loss ? LOST_CLOSE_MS : EXIT_WITHIN_MS) - msPastGrace);
    });
    try {
      await awaitTurn(this, wait.token);
      this.#opened = undefined;
      await (this.#loss ? this.#closeLost(value, close.token) : this.#close(value, close.token));
    } finally {
      this.#loss = undefined;
      unsubscribe();
      wait.timer.clear();
      close.timer.clear();
    }
  }

  /** A dead connection may wait for ever for its other end to agree to the close. */
  async #closeLost(value: T, cancellation: Cancellation): Promise<void> {
    const closing = new Promise((resolve) => resolve(this.#close(value, cancellation)));
    const hasClosed = await Promise.race([closing.then(() => true), requested(cancellation)]);
    if (hasClosed) return;
    closing.catch((error: unknown) => isCancellation(error) || report(this, error));
    throw new TimeoutError(`The resource ${show(this.toString())} was lost, and did not close in time.`);
  }

  /** The start that opened the value is over, so this close has a grace of its own. */
  async #closeLate(value: T): Promise<void> {
    const close = this.#countdown();
    close.timer.set(this[SETTINGS].graceMs + EXIT_WITHIN_MS);
    try {
      await this.#close(value, close.token);
    } finally {
      close.timer.clear();
    }
  }

  /** A token, and a timer that requests it. */
  #countdown(): { token: Token; timer: Timer } {
    const token = new Token();
    return { token, timer: this[CLOCK].createTimer(() => token[REQUEST]('the time to close has run out')) };
  }
}

function requested(cancellation: Cancellation): Promise<undefined> {
  return new Promise((resolve) => cancellation.subscribe(() => resolve(undefined)));
}

function dispose(value: unknown): unknown {
  const methods = Object(value) as Record<PropertyKey, unknown>;
  const method = methods[Symbol.asyncDispose] ?? methods[Symbol.dispose] ?? methods.dispose;
  return typeof method === 'function' ? method.call(value) : undefined;
}
