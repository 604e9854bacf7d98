import {
  type Clock,
  CompositeCancellation,
  delay,
  LoopwireError,
  TimeoutError,
  type RetryLater,
} from '../../loops/index.js';
import { showMillis, type Token } from '../../loops/internal.js';
import type { Callee, CallSettings, Encoder } from '../session/sending/callee.js';
import { type Route, RoutedCall, wasTurnedAway } from '../routing/route.js';
import { EncodedValue } from '../session/values/encoded-value.js';
import { decodeContent } from '../wire/content.js';
import { Frame } from '../wire/frame.js';
import type { HeadersInput } from '../wire/headers.js';
import { UPLOAD_ENCODING } from '../wire/protocol.js';
import { type ErrorClass, toCallError, unprocessed } from './call-errors.js';
import { Redirect, RedirectCountExceededError, RetriesCountExceededError } from './errors.js';
import { objectionTo, type Redirects } from './redirects.js';
import { isPassing } from './servers.js';
import { decodeArguments, decodeSteering, encodeCall } from './wire.js';

/** A call's arguments, which may have been encoded for the client's own route. */
export type Arguments = readonly unknown[] | EncodedValue;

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

/**
 * One call of a proxy's method, through all its tries: it counts retries, follows redirects, and says in its error
 * whether the method ran. It is repeated only when it is known not to have run.
 */
export class Invocation {
  readonly caller: Caller;
  readonly name: string;
  readonly settings: CallSettings;
  readonly deadline: number;
  #retries = 0;
  #redirects = 0;
  /** The session that the client's own route gave, and the address that calls are sent on to from there. */
  #origin: Callee | undefined;
  #target: string | undefined;

  constructor(caller: Caller, name: string, settings: CallSettings) {
    this.caller = caller;
    this.name = name;
    this.settings = settings;
    this.deadline = caller.clock.monotonic() + settings.timeoutMs;
  }

  /** `isFirst` spares the usual call a second look at the clock. */
  send(args: Arguments, headers: HeadersInput | undefined, isFirst = false): Promise<unknown> {
    return new Promise((resolve, reject) =>
      new ServiceCall(this, args, headers, resolve, reject).begin(isFirst),
    );
  }

  /** Does as a `RetryLater` or a `Redirect` says, up to the next try. Rejects if the call must not go on. */
  async obey(order: RetryLater | Redirect, from?: Callee): Promise<void> {
    const { clock, closed } = this.caller;
    if (order instanceof Redirect) return this.#follow(order, from);
    this.#countRetry(order);
    if (order.delay >= this.#timeLeft()) {
      const message = `The server asks for a wait of ${showMillis(order.delay)}, which is past the call's timeout.`;
      throw unprocessed(this.name, new TimeoutError(message, { cause: order }));
    }
    const { signal } = this.settings;
    // Cut short by close(), the next try says so.
    await delay(order.delay, {
      clock,
      signal: signal ? new CompositeCancellation(signal, closed) : closed,
    }).catch(() => signal?.throwIfRequested());
  }

  #timeLeft(): number {
    return Math.max(this.deadline - this.caller.clock.monotonic(), 0);
  }

  /** The route for the next try. Throws if there must be none. */
  nextRoute(isFirst: boolean): Route {
    const { closed, redirects, route } = this.caller;
    if (closed.isRequested()) throw unprocessed(this.name, closedError());
    if ((isFirst ? this.settings.timeoutMs : this.#timeLeft()) <= 0)
      throw unprocessed(this.name, new TimeoutError("The call's time has run out."));
    return this.#target === undefined ? route : redirects.routeTo(this.#target);
  }

  /** Whether this session is known to send the call elsewhere, so that it need not be asked. */
  isRedirectedFrom(callee: Callee): boolean {
    if (this.#target !== undefined) return false;
    this.#origin = callee;
    this.#target = this.caller.redirects.lookUp(callee, this.name);
    return this.#target !== undefined;
  }

  /** The call reached no session, or was turned away. Throws unless it may be tried again. */
  onUnreachable(error: unknown): void {
    this.#leaveTarget();
    if (!isPassing(error) && !wasTurnedAway(error)) throw unprocessed(this.name, error);
    this.#countRetry(error);
  }

  /** Throws the error for the caller, unless the server asks for another try. */
  onFailed(error: unknown, sentTo: Callee | undefined): Promise<void> {
    if (this.settings.streams?.isOwnFailure(error)) throw error;
    if (!sentTo) throw unprocessed(this.name, error);
    let order: RetryLater | Redirect | undefined;
    try {
      order = decodeSteering(error);
    } catch (malformed) {
      throw unprocessed(this.name, malformed);
    }
    if (order) return this.obey(order, sentTo);
    const callError = toCallError(this.name, error, this.caller.errors);
    // What the method threw says nothing against the server.
    if (callError instanceof LoopwireError && callError !== error) this.#leaveTarget();
    throw callError;
  }

  #follow(redirect: Redirect, from: Callee | undefined): void {
    const { maxRedirects, redirects } = this.caller;
    const objection = from && objectionTo(redirect.address, from);
    if (objection ?? ++this.#redirects > maxRedirects) this.#leaveTarget();
    if (objection)
      throw unprocessed(this.name, redirect, undefined, `, and its redirect is refused since ${objection}`);
    if (this.#redirects > maxRedirects) {
      throw unprocessed(this.name, redirect, RedirectCountExceededError, ` after ${maxRedirects} redirects`);
    }
    this.#target = redirect.address;
    if (from && this.#origin) redirects.remember(this.#origin, this.name, redirect.address);
  }

  #leaveTarget(): void {
    if (this.#target !== undefined && this.#origin) this.caller.redirects.forget(this.#origin, this.name);
    this.#target = undefined;
  }

  #countRetry(cause: unknown): void {
    const { maxRetries } = this.caller;
    if (++this.#retries <= maxRetries) return;
    throw unprocessed(this.name, cause, RetriesCountExceededError, ` in ${maxRetries + 1} tries`);
  }
}

/** The request that an invocation sends. An interceptor that calls `next()` twice makes two. */
class ServiceCall extends RoutedCall {
  readonly resolve: (result: unknown) => void;
  readonly #reject: (error: unknown) => void;
  readonly #invocation: Invocation;
  #args: Arguments;
  /** The settings with which the frame was encoded. */
  #encodedWith: Encoder['settings'] | undefined;
  readonly #headers: HeadersInput | undefined;

  constructor(
    invocation: Invocation,
    args: Arguments,
    headers: HeadersInput | undefined,
    resolve: (result: unknown) => void,
    reject: (error: unknown) => void,
  ) {
    super(invocation.settings, invocation.deadline);
    this.#invocation = invocation;
    this.#args = args;
    this.#headers = headers;
    this.resolve = resolve;
    this.#reject = reject;
  }

  begin(isFirst = false): void {
    let route: Route;
    try {
      route = this.#invocation.nextRoute(isFirst);
    } catch (error) {
      return this.#reject(error);
    }
    try {
      if (this.frame) this.#adaptTo(route.encoder);
      this.send(route);
    } catch (error) {
      this.refuse(error);
    }
  }

  override onReady(callee: Callee): void {
    if (this.#invocation.isRedirectedFrom(callee)) this.begin();
    else super.onReady(callee);
  }

  override onUnreachable(error: unknown): void {
    this.#tryAgainAfter(() => this.#invocation.onUnreachable(error));
  }

  protected override onTurnedAway(error: unknown): void {
    this.onUnreachable(error);
  }

  protected onFailed(error: unknown, sentTo: Callee | undefined): void {
    this.#tryAgainAfter(() => this.#invocation.onFailed(error, sentTo));
  }

  protected encode(encoder: Encoder): Frame {
    const { name } = this.#invocation;
    this.#encodedWith = encoder.settings;
    if (this.#args instanceof EncodedValue) return encoder.encode(name, this.#args, this.#headers);
    return encodeCall(encoder, name, this.#args, this.#headers);
  }

  /** A redirect can lead to another serializer. The arguments are then read back, since the caller's may have changed. */
  #adaptTo(encoder: Encoder): void {
    const { serializer, limits } = this.#encodedWith!;
    if (serializer === encoder.settings.serializer) return;
    const { type, body, extra } = this.frame!;
    const withoutUpload = extra?.filter(([, value]) => value !== UPLOAD_ENCODING);
    const frame = new Frame(this.#invocation.name, undefined, type, body, withoutUpload);
    this.#args = decodeArguments(frame, decodeContent(frame, serializer, limits, true));
    this.frame = undefined;
  }

  /** If `decide` throws, the call fails with that error. */
  #tryAgainAfter(decide: () => void | Promise<void>): void {
    new Promise<void>((resolve) => resolve(decide())).then(() => this.begin(), this.#reject);
  }
}

export function closedError(): LoopwireError {
  return new LoopwireError('ERR_STOPPING', 'The client has been closed.');
}
