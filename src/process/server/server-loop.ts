import { type AddressInfo, type ListenOptions as NetListenOptions, Server } from 'node:net';
import {
  type Cancellation,
  graceEnded,
  Loop,
  LoopwireError,
  pathOf,
  race,
  type Span,
  TimeoutError,
  whenReady,
} from '../../../loops/index.js';
import {
  CLOCK,
  HALT,
  inThisContext,
  invalidArgument,
  isCancellation,
  LOOP_OPTIONS,
  messageOf,
  noop,
  parents,
  report,
  requireOptions,
  SETTINGS,
  show,
  showSome,
  STARTUP,
  Startup,
  type StartupOptions,
  STOPPING,
  toLength,
  whoUsedGrace,
} from '../../../loops/internal.js';
import { removeAbandonedSocket } from '../../transport/bind.js';
import { Connections } from './connections.js';
import type { Exchange } from './exchange.js';

/** The options of `ServerLoop`. */
export interface ServerLoopOptions extends StartupOptions {
  /**
   * How long event streams (`text/event-stream`) and upgraded connections may stay open in a stop. Then an event
   * stream is ended cleanly, and an upgraded connection is closed. A handler whose client has left within the last
   * minute is waited for just as long, or until it ends its answer. Ordinary requests keep the whole grace.
   * Default: half of the grace that is left if the server's group is stopping, and all of it otherwise.
   * The connections of a net or tls server keep the whole grace unless this is given.
   */
  readonly streamGrace?: Span;
}

const OPTIONS = ['startTimeout', 'streamGrace', ...LOOP_OPTIONS];

/** Where a server listens: a host and a port, or the path of a Unix socket. */
export type ServerAddress = { readonly host: string; readonly port: number } | string;

type ServerFactory = (cancellation: Cancellation) => Server | PromiseLike<Server>;

/**
 * Runs a Node http, https, http2 or net server, and is ready when it listens. A stop takes no new connection,
 * closes the idle ones, lets requests in flight finish, and destroys whatever is left when the grace ends.
 * The requests that this cuts off are named in one `error` event.
 *
 * In a stop, an HTTP/1 answer gets `Connection: close`, and HTTP/2 gets GOAWAY. Idle connections are kept until no
 * request has ended for 100 ms, so that a client which sends one after another is told to close and loses none. A
 * request can still be reset if it is sent just as the port closes, which `drainDelay` prevents behind a load balancer.
 *
 * @example
 * ```ts
 * import { createServer } from 'node:http';
 * import { runUntilShutdown, ServerLoop } from 'loopwire';
 *
 * const server = createServer((request, response) => response.end('hello'));
 * await runUntilShutdown(new ServerLoop(server, { port: 8080 }));
 * ```
 */
export class ServerLoop extends Loop {
  /** @internal */
  override readonly [STARTUP]: Startup;
  readonly #create: ServerFactory;
  readonly #listenOptions: NetListenOptions;
  readonly #streamGraceMs: number | undefined;
  #address: ServerAddress | undefined;

  /** A function makes the server anew for each start. `listen` is the argument of Node's `server.listen()`. */
  constructor(server: Server | ServerFactory, listen: NetListenOptions, options: ServerLoopOptions = {}) {
    if (new.target === ServerLoop) requireOptions(options, 'A ServerLoop', OPTIONS);
    super(options);
    // An Express app is a function too.
    if (typeof server !== 'function' || 'listen' in server) requireServer(server);
    else if (server.length >= 2)
      throw invalidArgument(
        'A ServerLoop takes a server, not a request handler. Write createServer(handler).',
      );
    if (typeof listen !== 'object' || listen === null) {
      throw invalidArgument(`A ServerLoop takes where to listen as in { port: 8080 }, not ${show(listen)}.`);
    }
    this.#create = typeof server === 'function' ? server : () => server;
    this.#listenOptions = { ...listen };
    if (options.streamGrace !== undefined)
      this.#streamGraceMs = toLength(options.streamGrace, 'The streamGrace');
    this[STARTUP] = new Startup(this, options);
  }

  /** The address with its real port, once the server listens. It waits and rejects as `whenReady` does. */
  async address(): Promise<ServerAddress> {
    // The caller may be about to start the loop.
    await Promise.resolve();
    if (this.state === 'idle' && !parents.has(this)) {
      const message = `The server ${show(this.toString())} has no address until it is started.`;
      throw new LoopwireError('ERR_NOT_RUNNING', message);
    }
    if (this.state !== 'running' || this[STARTUP].phase !== 'ready') await whenReady(this);
    return this.#address!;
  }

  protected override async loop(): Promise<void> {
    let opening: Promise<Listening> | undefined;
    let listening: Listening;
    try {
      listening = await this[STARTUP].attempt((cancellation) => (opening = this.#open(cancellation)));
    } catch (error) {
      // The server may still come to listen. A stop waits for that during its grace, and a timeout not at all.
      const graceEnd = this[STOPPING] && graceEnded(this);
      const closed = opening?.then(
        (late) => late.close(graceEnd),
        (other: unknown) => other === error || isCancellation(other) || report(this, other),
      );
      if (graceEnd) await race([closed], { signal: graceEnd }).catch(noop);
      throw error;
    }
    this.#address = listening.address;
    this[STARTUP].markReady();
    // Others may close the server, as node:cluster does when a worker is disconnected.
    await race([listening.closed], { signal: this.cancellation }).catch(noop);
    this[HALT]();
    await listening.close(graceEnded(this));
  }

  async #open(cancellation: Cancellation): Promise<Listening> {
    const server = requireServer(await this.#create(cancellation));
    cancellation.throwIfRequested();
    const connections = new Connections(server, {
      clock: this[CLOCK],
      backlog: this.#listenOptions.backlog,
      arePlainSocketsStreams: this.#streamGraceMs !== undefined,
    });
    try {
      await listen(server, this.#listenOptions);
    } catch (cause) {
      connections.detach();
      throw this.#listenError(cause);
    }
    if (this[SETTINGS].unref) server.unref();
    // Such as a connection that could not be accepted. The server goes on.
    const onError = (error: unknown): void => report(this, error);
    let onClose = noop;
    const closed = new Promise<void>((resolve) => (onClose = resolve));
    server.on('error', onError).on('close', onClose);
    const address = server.address() as AddressInfo | string;
    return {
      address: typeof address === 'string' ? address : { host: address?.address, port: address?.port },
      closed,
      close: async (graceEnd) => {
        await this.#drain(connections, graceEnd);
        connections.detach();
        server.off('error', onError).off('close', onClose);
      },
    };
  }

  async #drain(connections: Connections, graceEnd: Cancellation | undefined): Promise<void> {
    const graceMs = this[STOPPING]?.graceLeft ?? 0;
    const drained = connections.drain(graceMs);
    // The members that stop after this one need time too.
    const defaultMs = this[STOPPING]?.outer ? graceMs / 2 : Infinity;
    const streamTimer = this[CLOCK].createTimer(inThisContext(() => connections.endStreams()));
    streamTimer.set(Math.min(this.#streamGraceMs ?? defaultMs, graceMs));
    const cutOff = inThisContext(() => {
      void connections.cutOff((exchanges) => this.#reportCut(exchanges));
    });
    const unsubscribe = graceEnd?.subscribe(cutOff);
    if (!graceEnd) cutOff();
    await drained;
    unsubscribe?.();
    streamTimer.clear();
  }

  #reportCut(exchanges: Exchange[]): void {
    const count = exchanges.length === 1 ? '1 request' : `${exchanges.length} requests`;
    const list = showSome(exchanges, (exchange) => show(exchange.toString()));
    const message = `The server ${show(pathOf(this))} cut off ${count} when the grace ended: ${list}.`;
    // An endless answer is cut off at every stop, so that alone is an event but is not printed.
    const isRoutine = exchanges.every((exchange) => exchange.isOpenEnded);
    report(this, new TimeoutError(message + whoUsedGrace(this)), isRoutine);
  }

  #listenError(cause: unknown): Error {
    const { host, port, path } = this.#listenOptions;
    const where = port === undefined ? show(path ?? this.#listenOptions) : `port ${port}`;
    const message =
      `The server ${show(this.toString())} cannot listen on ${where}${host ? ` of ${show(host)}` : ''}: ` +
      messageOf(cause);
    return new LoopwireError(isAddressInUse(cause) ? 'ERR_ADDRESS_IN_USE' : 'ERR_LISTEN', message, { cause });
  }
}

/** A server that listens. */
interface Listening {
  readonly address: ServerAddress;
  readonly closed: Promise<void>;
  /** Ends its connections in order until `graceEnd`, or without that at once. */
  close(graceEnd: Cancellation | undefined): Promise<void>;
}

async function listen(server: Server, options: NetListenOptions): Promise<void> {
  try {
    await tryToListen(server, options);
  } catch (error) {
    if (options.path === undefined || !isAddressInUse(error)) throw error;
    // If the path is no file or cannot be removed, the second try says that it is in use.
    await removeAbandonedSocket(options.path).catch(noop);
    await tryToListen(server, options);
  }
}

const isAddressInUse = (error: unknown): boolean => (error as NodeJS.ErrnoException).code === 'EADDRINUSE';

function tryToListen(server: Server, options: NetListenOptions): Promise<void> {
  return new Promise((resolve, reject) => {
    const end = (error?: Error): void => {
      server.off('listening', end).off('error', end);
      if (error) reject(error);
      else resolve();
    };
    // Node gives both events later, and throws for bad options.
    server.listen(options).on('listening', end).on('error', end);
  });
}

function requireServer(server: unknown): Server {
  if (server instanceof Server) return server;
  throw invalidArgument(
    `A ServerLoop takes a Node server or a function that gives one, not ${show(server)}. ` +
      'For Express use http.createServer(app), and for Fastify app.server after app.ready().',
  );
}
