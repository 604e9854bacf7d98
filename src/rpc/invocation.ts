import { type Clock, CompositeCancellation, delay, LoopwireError, TimeoutError } from '../../loops/index.js';
import { showMillis, type Token } from '../../loops/internal.js';
import type { Connection } from '../session/connection.js';
import { type Route, wasTurnedAway } from '../session/route.js';
import type { HeadersInput } from '../wire/headers.js';
import { Redirect, RedirectCountExceededError, RetriesCountExceededError, RetryLater } from './errors.js';
import { objectionTo, type Redirects } from './redirects.js';
import { isPassing } from './servers.js';
import { type ErrorClass, judge, unprocessed } from './call-errors.js';
import { decodeSteering, encodeArguments } from './wire.js';

/** A client, as its calls see it. */
export interface Caller {
  readonly clock: Clock;
  readonly route: Route;
  readonly redirects: Redirects;
  readonly maxRetries: number;
  readonly maxRedirects: number;
  readonly errors: readonly ErrorClass[];
  /** Requested by `close()`. */
  readonly closed: Token;
}

/** A proxy's options, checked. */
export interface CallSettings {
  readonly timeoutMs: number;
  readonly signal: Token | undefined;
  readonly onProgress: ((value: unknown) => void) | undefined;
}

/** One call through all its tries. It is repeated only when it is known not to have run. */
export class Invocation {
  readonly #caller: Caller;
  readonly #name: string;
  readonly #settings: CallSettings;
  readonly #deadline: number;
  #retries = 0;
  #redirects = 0;
  /** The connection that the client's own route gave, and the address that calls are sent on to from there. */
  #origin: Connection | undefined;
  #target: string | undefined;

  constructor(caller: Caller, name: string, settings: CallSettings) {
    this.#caller = caller;
    this.#name = name;
    this.#settings = settings;
    this.#deadline = caller.clock.monotonic() + settings.timeoutMs;
  }

  /** `isFirst` spares the usual call a second look at the clock. */
  send(args: readonly unknown[], headers: HeadersInput | undefined, isFirst = false): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const attempt: Attempt = { args, headers, resolve, reject };
      this.#route(attempt, isFirst ? this.#settings.timeoutMs : this.#timeLeft());
    });
  }

  /** Does as a `RetryLater` or a `Redirect` says, up to the next try. Rejects if the call must not go on. */
  async obey(order: RetryLater | Redirect, from?: Connection): Promise<void> {
    const { clock, closed } = this.#caller;
    if (order instanceof Redirect) return this.#follow(order, from);
    this.#countRetry(order);
    if (order.delay >= this.#timeLeft()) {
      const message = `The server asks for a wait of ${showMillis(order.delay)}, which is past the call's timeout.`;
      throw unprocessed(this.#name, new TimeoutError(message, { cause: order }));
    }
    const { signal } = this.#settings;
    // Cut short by close(), the next try says so.
    await delay(order.delay, {
      clock,
      signal: signal ? new CompositeCancellation(signal, closed) : closed,
    }).catch(() => signal?.throwIfRequested());
  }

  #timeLeft(): number {
    return Math.max(this.#deadline - this.#caller.clock.monotonic(), 0);
  }

  #route(attempt: Attempt, timeoutMs: number): void {
    const { closed, redirects } = this.#caller;
    if (closed.isRequested()) return attempt.reject(unprocessed(this.#name, closedError()));
    if (timeoutMs <= 0)
      return attempt.reject(unprocessed(this.#name, new TimeoutError("The call's time has run out.")));
    const route = this.#target === undefined ? this.#caller.route : redirects.routeTo(this.#target);
    const connection = route.pick();
    if (connection) return this.#sendOn(route, connection, attempt, timeoutMs);
    route.wait({
      timeoutMs,
      signal: this.#settings.signal,
      onReady: (ready) => this.#sendOn(route, ready, attempt, this.#timeLeft()),
      onFail: (error) => this.#recover(attempt, () => this.#onUnreachable(error)),
    });
  }

  #sendOn(route: Route, connection: Connection, attempt: Attempt, timeout: number): void {
    const name = this.#name;
    if (this.#target === undefined) {
      this.#origin = connection;
      this.#target = this.#caller.redirects.lookUp(connection, name);
      if (this.#target !== undefined) return this.#route(attempt, timeout);
    }
    const onError = (error: unknown, wasSent = true): void =>
      this.#recover(attempt, () => this.#onError(route, connection, error, wasSent));
    const { signal, onProgress } = this.#settings;
    try {
      const frame = encodeArguments(attempt.args, connection.settings.serializer, (list) =>
        connection.codec.encode(name, list, attempt.headers),
      );
      connection.calls.begin(frame, { timeout, signal, onProgress }, false, attempt.resolve, onError);
    } catch (error) {
      onError(error, false);
    }
  }

  /** Tries again unless `decide` throws. */
  #recover(attempt: Attempt, decide: () => void | Promise<void>): void {
    new Promise<void>((resolve) => resolve(decide()))
      .then(() => this.#route(attempt, this.#timeLeft()))
      .catch(attempt.reject);
  }

  #onUnreachable(error: unknown): void {
    this.#leaveTarget();
    if (!isPassing(error) && !wasTurnedAway(error)) throw unprocessed(this.#name, error);
    this.#countRetry(error);
  }

  #onError(route: Route, connection: Connection, error: unknown, wasSent: boolean): void | Promise<void> {
    if (wasTurnedAway(error)) {
      this.#leaveTarget();
      if (!route.avoid(connection)) throw unprocessed(this.#name, error);
      return this.#countRetry(error);
    }
    if (!wasSent) throw unprocessed(this.#name, error);
    let order: RetryLater | Redirect | undefined;
    try {
      order = decodeSteering(error);
    } catch (malformed) {
      throw unprocessed(this.#name, malformed);
    }
    if (order) return this.obey(order, connection);
    const verdict = judge(this.#name, error, this.#caller.errors);
    // What the method threw says nothing against the server.
    if (verdict instanceof LoopwireError && verdict !== error) this.#leaveTarget();
    throw verdict;
  }

  #follow(redirect: Redirect, from: Connection | undefined): void {
    const { maxRedirects, redirects } = this.#caller;
    const objection = from && objectionTo(redirect.address, from);
    if (objection ?? ++this.#redirects > maxRedirects) this.#leaveTarget();
    if (objection)
      throw unprocessed(this.#name, redirect, undefined, `, and its redirect is refused since ${objection}`);
    if (this.#redirects > maxRedirects) {
      throw unprocessed(this.#name, redirect, RedirectCountExceededError, ` after ${maxRedirects} redirects`);
    }
    this.#target = redirect.address;
    if (from && this.#origin) redirects.remember(this.#origin, this.#name, redirect.address);
  }

  #leaveTarget(): void {
    if (this.#target !== undefined && this.#origin) this.#caller.redirects.forget(this.#origin, this.#name);
    this.#target = undefined;
  }

  #countRetry(cause: unknown): void {
    const { maxRetries } = this.#caller;
    if (++this.#retries <= maxRetries) return;
    throw unprocessed(this.#name, cause, RetriesCountExceededError, ` in ${maxRetries + 1} tries`);
  }
}

interface Attempt {
  readonly args: readonly unknown[];
  readonly headers: HeadersInput | undefined;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
}

export function closedError(): LoopwireError {
  return new LoopwireError('ERR_STOPPING', 'The client has been closed.');
}
