import { type Cancellation, REQUEST, Token } from './cancellation/token.js';
import { report } from './lifecycle/emit.js';
import { graceEnded } from './lifecycle/grace-ended.js';
import { CLOCK, LATER_MEMBERS, OWNER, SETTINGS, STARTUP, STOPPING } from './lifecycle/keys.js';
import { LOOP_OPTIONS } from './lifecycle/settings.js';
import { EXIT_WITHIN_MS } from './lifecycle/stopping.js';
import { LoopGroup } from './loop-group.js';
import { Loop } from './loop.js';
import { Startup, type StartupOptions } from './supervision/startup.js';
import { noop } from './support/deferred.js';
import { isCancellation, LoopwireError, requireFunction, show } from './support/errors.js';
import { requireOptions } from './support/options.js';

/** The options of `ResourceLoop`. */
export interface ResourceLoopOptions<T> extends StartupOptions {
  /**
   * Closes what `open` gave, and is awaited. Its cancellation is requested 1 s after the grace. Default: the
   * value's `Symbol.asyncDispose`, `Symbol.dispose` or `dispose` method, if it has one.
   */
  readonly close?: (value: T, cancellation: Cancellation) => unknown;
}

/** How long past the grace a close waits for later members. Children are killed 500 ms past it. */
const WAIT_FOR_USERS_MS = 750;

/**
 * Keeps something open while it runs, such as a database client. It is ready once `open` has given the value. In a
 * group, the members after it start only then, and it closes only when they have exited.
 */
export class ResourceLoop<T> extends Loop {
  /** @internal */
  override readonly [STARTUP]: Startup;
  readonly #open: (cancellation: Cancellation) => T | PromiseLike<T>;
  readonly #close: (value: T, cancellation: Cancellation) => unknown;
  #opened: { readonly value: T } | undefined;

  /** The cancellation of `open` is requested if the loop is stopped, or times out, before `open` has ended. */
  constructor(
    open: (cancellation: Cancellation) => T | PromiseLike<T>,
    options: ResourceLoopOptions<T> = {},
  ) {
    if (new.target === ResourceLoop) {
      requireOptions(options, 'A ResourceLoop', ['close', 'startTimeout', ...LOOP_OPTIONS]);
    }
    super(options);
    const { close = dispose } = options;
    requireFunction(open, 'The first argument of a ResourceLoop');
    requireFunction(close, 'The close option');
    this.#open = open;
    this.#close = close;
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
    this[STARTUP].markReady();
    await requested(cancellation);
    await this.#release(value);
  }

  /** Closes what a cancelled `open` may still give. A stop waits for that during its grace, and a timeout not at all. */
  async #abandon(opening: Promise<T>, reason: unknown): Promise<void> {
    const opened = opening.then(
      (value) => ({ value }),
      (error: unknown) => void (error === reason || isCancellation(error) || report(this, error)),
    );
    const inTime = this[STOPPING] && (await Promise.race([opened, requested(graceEnded(this))]));
    if (inTime) return this.#release(inTime.value);
    opened.then((late) => late && this.#closeLate(late.value)).catch((error: unknown) => report(this, error));
  }

  async #release(value: T): Promise<void> {
    const graceEnd = graceEnded(this);
    const wait = this.#requestAfter(graceEnd, WAIT_FOR_USERS_MS);
    const close = this.#requestAfter(graceEnd, EXIT_WITHIN_MS);
    try {
      const waitEnd = requested(wait.token);
      for (let users = this.#users(); users.length > 0 && !wait.token.isRequested(); users = this.#users()) {
        await Promise.race([waitEnd, ...users.slice(-1).map((loop) => loop.join().catch(noop))]);
      }
      this.#opened = undefined;
      await this.#close(value, close.token);
    } finally {
      wait.clear();
      close.clear();
    }
  }

  /** The start that opened the value is over, so this close has a grace of its own. */
  async #closeLate(value: T): Promise<void> {
    const close = this.#requestAfter(undefined, this[SETTINGS].graceMs + EXIT_WITHIN_MS);
    try {
      await this.#close(value, close.token);
    } finally {
      close.clear();
    }
  }

  /** The loops that may still use the value: the later members of every enclosing group that is stopping. */
  #users(inner: Loop = this): Loop[] {
    const outer = inner[OWNER];
    if (!outer) return [];
    const later = outer instanceof LoopGroup && outer[STOPPING] ? outer[LATER_MEMBERS](inner) : [];
    return later.concat(this.#users(outer));
  }

  /** A token that is requested `ms` after `from` is, or `ms` from now. */
  #requestAfter(from: Cancellation | undefined, ms: number): { token: Token; clear: () => void } {
    const token = new Token();
    const timer = this[CLOCK].createTimer(() => token[REQUEST]('the time to close has run out'));
    const begin = (): void => timer.set(ms - (from ? (this[STOPPING]?.msPastGrace ?? 0) : 0));
    const unsubscribe = from ? from.subscribe(begin) : (begin(), noop);
    return { token, clear: () => (unsubscribe(), timer.clear()) };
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
