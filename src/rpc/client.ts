import { RetryLater } from '../../loops/index.js';
import type { CancellationSource, Clock, Span, StopOptions } from '../../loops/index.js';
import {
  CLOCK,
  currentContext,
  invalidArgument,
  isObservable,
  pickOptions,
  REQUEST,
  requireCount,
  requireFunction,
  requireOptions,
  show,
  Token,
  toToken,
} from '../../loops/internal.js';
import type { ConnectOptions } from '../peer/connect.js';
import { toSecret } from '../peer/handshake.js';
import { IpcPeer } from '../peer/peer.js';
import { ROUTE, WorkerPool } from '../pool/worker-pool.js';
import { type CallSettings, toCallSettings } from '../session/sending/callee.js';
import { Codec } from '../session/values/codec.js';
import { EncodedValue } from '../session/values/encoded-value.js';
import { ClassTable, type MessageClass } from '../session/values/message-classes.js';
import { CONNECT_OPTIONS, REQUEST_OPTIONS } from '../session/option-names.js';
import { toSessionSettings } from '../session/options.js';
import type { Route } from '../routing/route.js';
import { INSIDE, IpcSession } from '../session/session.js';
import { CallStreams } from '../session/streams/call-streams.js';
import { isStreamable } from '../session/streams/streamable.js';
import type { Streamable } from '../session/types.js';
import {
  callWithUpload,
  type SendCall,
  type StreamingCall,
  streamOf,
} from '../session/streams/streaming-call.js';
import { keepSubscribed } from '../session/timing/signals.js';
import { traceCall, tracing } from '../session/tracing.js';
import { type Address, parseAddress } from '../transport/address.js';
import { type HeadersInput, MessageHeaders } from '../wire/headers.js';
import type { ErrorClass } from './call-errors.js';
import { copyData } from './copy-data.js';
import { Redirect } from './errors.js';
import { type Interceptor, Interceptors, type RpcCall } from './interceptors.js';
import { type Caller, closedError, Invocation } from './invocation.js';
import { Redirects } from './redirects.js';
import { Servers } from './servers.js';
import { type MethodName, requireService, type Service, type ServiceProxy } from './service.js';
import { encodeCall } from './wire.js';

/** The options of `RpcClient`. Those of a connection apply to the ones that the client opens itself. */
export interface RpcClientOptions extends Omit<ConnectOptions, 'signal'> {
  /**
   * How often a call that did not run is tried again. Default: 10. If the wait that `RetryLater` asks for would pass
   * the timeout, the call fails at once.
   */
  readonly retries?: number;
  /**
   * How many redirects one call follows. Default: 10. A redirect is remembered until its target fails. It never leads
   * from TLS to plain TCP, or from the network to a Unix socket.
   */
  readonly redirects?: number;
  /**
   * Errors of these classes arrive as instances of them. Others arrive as `RemoteError`. They are matched by name, and
   * their constructors are not run.
   */
  readonly errors?: readonly ErrorClass[];
  /** Message classes to build in results. */
  readonly types?: readonly MessageClass[];
  readonly clock?: Clock;
}

/** The last argument of `createProxy`. `Progress` is the type of the values that `onProgress` gets. */
export interface ProxyOptions<Progress = unknown> {
  /** For each call, with all its retries and redirects. Default: the client's, which is 30 s. `null` is never. */
  readonly timeout?: Span | null;
  /**
   * Rejects calls with `CancelledError`, after which they may or may not have run. Each call subscribes to an
   * Observable by itself.
   */
  readonly signal?: CancellationSource;
  readonly headers?: HeadersInput;
  /** Gets each value that a method gives to `context.progress`. */
  onProgress?(this: void, value: Progress): void;
}

/** A method of a proxy, with what all its calls share. */
interface ProxyMethod {
  readonly service: string;
  readonly method: string;
  /** On the wire. */
  readonly name: string;
  readonly headers: MessageHeaders | undefined;
  readonly settings: CallSettings;
}

const OPTIONS = ['retries', 'redirects', 'errors', 'types', ...CONNECT_OPTIONS];

/**
 * Calls services: on servers, over a session, or in a pool. Given addresses, it connects on first use, takes
 * turns among those that are up, and fails over. It never repeats a call that may have run, and when idle it
 * does not keep the process alive.
 *
 * It reconnects with a backoff of 50 ms to 1 s. When a call times out it sends a ping, and if nothing comes within a
 * second, new calls get a new connection. That server is then used only if no other is up, for at most 30 s.
 *
 * @example
 * ```ts
 * import { defineService, RpcClient } from 'loopwire';
 *
 * const Calc = defineService<{ add(a: number, b: number): number }>('Calc', ['add']);
 *
 * const client = new RpcClient(['localhost:4000', 'localhost:4001']);
 * console.log(await client.createProxy(Calc).add(5, 7));
 * await client.close();
 * ```
 */
export class RpcClient {
  readonly #peer: IpcPeer;
  readonly #caller: Caller;
  readonly #interceptors = new Interceptors<RpcCall>();
  readonly #timeoutMs: number;
  /** The server's address for traces, if there is just one. */
  readonly #address: string | undefined;

  constructor(
    target: Address | readonly Address[] | Pick<IpcSession, 'closed' | 'pid'> | Pick<WorkerPool, 'restart'>,
    options: RpcClientOptions = {},
  ) {
    if (new.target === RpcClient) requireOptions(options, 'An RpcClient', OPTIONS);
    const { retries = 10, redirects: maxRedirects = 10, errors = [], timeout, types } = options;
    toSecret(options.token);
    for (const type of errors) requireFunction(type, 'Each entry of the errors option');
    const session = target instanceof IpcSession ? target[INSIDE] : undefined;
    const pool = target instanceof WorkerPool ? target : undefined;
    const clock = options.clock ?? session?.clock ?? pool?.[CLOCK];
    const peer = (this.#peer = new IpcPeer({
      name: 'RpcClient',
      unref: true,
      clock,
      types,
      grace: options.grace,
    }));
    const closed = new Token();
    const owner = {
      peer,
      options: pickOptions(options, CONNECT_OPTIONS),
      encoder: new Codec(toSessionSettings(options), new ClassTable()),
      context: currentContext(),
    };
    const open = (addresses: readonly string[]): Servers => new Servers(owner, addresses);
    const redirects = new Redirects((address) => open([address]));
    closed.subscribe(() => redirects.close(closedError()));

    let route: Route;
    this.#address = session?.link.address;
    if (session)
      route = {
        encoder: session.codec,
        pick: () => session,
        wait: (waiter) => waiter.onReady(session),
        avoid: () => false,
      };
    else if (pool) route = pool[ROUTE];
    else {
      const addresses = toAddresses(target);
      if (addresses.length === 1) this.#address = addresses[0];
      const servers = (route = open(addresses));
      closed.subscribe(() => servers.close(closedError()));
    }
    this.#timeoutMs = (timeout === undefined ? route : owner).encoder.settings.timeoutMs;
    this.#caller = {
      clock: peer[CLOCK],
      route,
      redirects,
      maxRetries: requireCount(retries, 'The retries option'),
      maxRedirects: requireCount(maxRedirects, 'The redirects option'),
      errors,
      closed,
    };
  }

  /** A plain object with the service's methods. Awaiting, logging or serialising it makes no call. */
  createProxy<T, M extends MethodName<T>>(
    service: Service<T, M>,
    options: ProxyOptions = {},
  ): ServiceProxy<T, M> {
    requireService(service);

    const settings = toCallSettings(
      requireOptions(options, 'createProxy()', REQUEST_OPTIONS),
      this.#timeoutMs,
    );
    const headers = options.headers && new MessageHeaders(options.headers);
    const observable = isObservable(options.signal) ? options.signal : undefined;
    const forOneCall = (target: ProxyMethod): ProxyMethod =>
      observable ? { ...target, settings: { ...settings, signal: toToken(observable) } } : target;
    const methods = service.methods.map((method) => {
      const name = `${service.name}.${method}`;
      const target: ProxyMethod = { service: service.name, method, name, headers, settings };
      const call = service.streams?.includes(method)
        ? (...args: unknown[]) => streamOf(this.#toStreamingCall(forOneCall(target), args))
        : (...args: unknown[]) => this.#call(forOneCall(target), args);
      return [method, call];
    });
    return Object.freeze(Object.fromEntries(methods)) as ServiceProxy<T, M>;
  }

  /**
   * Wraps every call, with its retries inside. Returns the function that removes the interceptor. A stream is one call,
   * whose `next()` resolves when the last item has come, and cannot be repeated once an item has.
   * Interceptors get copies of the arguments. An instance of a class cannot be copied, and is sent as it is at `next()`.
   */
  intercept(interceptor: Interceptor): () => void {
    return this.#interceptors.add(interceptor);
  }

  /**
   * Refuses new calls, gives those under way the grace, and closes the connections that the client opened.
   * A session or a pool that it was given stays open.
   */
  close(options?: StopOptions): Promise<void> {
    this.#caller.closed[REQUEST]();
    return this.#peer.stop(options);
  }

  /** Closes the client at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #call(target: ProxyMethod, args: unknown[]): Promise<unknown> {
    return keepSubscribed(target.settings.signal, this.#send(target, args));
  }

  #send(target: ProxyMethod, args: unknown[]): Promise<unknown> {
    const { name, headers, settings } = target;
    if (args.some(isStreamable)) return callWithUpload(this.#toStreamingCall(target, args));
    if (this.#interceptors.isEmpty && !tracing.tracer)
      return new Invocation(this.#caller, name, settings).send(args, headers, true);
    const send = this.#prepare(target, args);
    return traceCall(name, this.#address, headers, (traced) => send(traced, settings));
  }

  #toStreamingCall(target: ProxyMethod, args: unknown[]): StreamingCall {
    const { name, headers, settings } = target;
    const place = args.findIndex(isStreamable);
    const codec = this.#caller.route.encoder;
    const upload = place < 0 ? undefined : { items: args[place] as Streamable, place, name, codec };
    const send = this.#prepare(target, upload ? args.with(place, null) : args);
    return { name, address: this.#address, headers, settings, streams: new CallStreams(upload), send };
  }

  /** Takes the arguments as they are now, for a call that may be sent later. Interceptors get a copy to work on. */
  #prepare(target: ProxyMethod, args: unknown[]): SendCall {
    const { service, method, name } = target;
    const caller = this.#caller;
    if (this.#interceptors.isEmpty) {
      const encoded = new EncodedValue(() => encodeCall(caller.route.encoder, name, args, target.headers));
      return (headers, settings) => new Invocation(caller, name, settings).send(encoded, headers, true);
    }
    const copies = copyArguments(args);
    return (headers, settings) =>
      this.#intercept(new Invocation(caller, name, settings), {
        service,
        method,
        args: copies,
        headers: new MessageHeaders(headers),
      });
  }

  async #intercept(invocation: Invocation, original: RpcCall): Promise<unknown> {
    for (;;) {
      const call = { ...original, args: [...original.args], headers: new MessageHeaders(original.headers) };
      try {
        return await this.#interceptors.run(call, () => invocation.send(call.args, call.headers));
      } catch (error) {
        if (!(error instanceof RetryLater || error instanceof Redirect)) throw error;
        await invocation.obey(error);
      }
    }
  }
}

/** Arguments that cannot be read, as when a getter throws, are left for the encoder to refuse. */
function copyArguments(args: unknown[]): unknown[] {
  try {
    return copyData(args);
  } catch {
    return args;
  }
}

function toAddresses(target: unknown): string[] {
  const addresses = [target].flat() as Address[];
  if (addresses.length === 0 || addresses.some((address) => typeof address === 'object')) {
    throw invalidArgument(
      `A client takes an address, a list of addresses, a session or a pool, not ${show(target)}.`,
    );
  }
  return [...new Set(addresses.map((address) => parseAddress(address).text))];
}
