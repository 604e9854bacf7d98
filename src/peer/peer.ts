import type { Readable, Writable } from 'node:stream';
import type { MessagePort, Worker } from 'node:worker_threads';
import type { Observable } from 'rxjs';
import {
  type Cancellation,
  type CancellationSource,
  CompositeCancellation,
  LoopwireError,
  race,
  type Span,
} from '../../loops/index.js';
import {
  BLOCK,
  Channel,
  CLOCK,
  EXIT,
  expectedGraceMs,
  FAIL,
  type Failure,
  HALT,
  nextTurn,
  report,
  requireOptions,
  ServiceLoop,
  SETTINGS,
  show,
  STOPPING,
  type Stopping,
  toMillis,
  UNTIL_STOPPED,
} from '../../loops/internal.js';
import type { Encoder } from '../session/sending/callee.js';
import { Connection, type ConnectionListener } from '../session/connection.js';
import { HandlerTable } from '../session/receiving/handler-table.js';
import type { AddHandler } from '../session/receiving/handler-types.js';
import { keepSubscribed } from '../session/timing/signals.js';
import { toHeartbeat } from '../session/timing/heartbeat.js';
import { ClassTable } from '../session/values/message-classes.js';
import { PEER_OPTIONS, SESSION_OPTIONS } from '../session/option-names.js';
import { type IpcPeerOptions, type SessionOptions, toSessionSettings } from '../session/options.js';
import { SENT } from '../session/sending/outbox.js';
import type { SessionOwner } from '../session/owner.js';
import { encodeEvent, INSIDE, type IpcSession } from '../session/session.js';
import type { SessionSettings } from '../session/settings.js';
import type { AnyApi, AnyName, Arguments, EveryName, Name, NotifyOptions } from '../session/types.js';
import type { Address } from '../transport/address.js';
import { childLink } from '../transport/child/child-link.js';
import { noteOwnGrace } from '../transport/child/parent.js';
import { fifoLink, type FifoPaths } from '../transport/fifo-link.js';
import type { Link } from '../transport/link.js';
import { portLink } from '../transport/port-link.js';
import { stdioLink } from '../transport/stdio-link.js';
import { streamLink } from '../transport/stream-link.js';
import { Frame, JSON_TYPE } from '../wire/frame.js';
import { END_WITH_PARENT, OUTLIVE } from '../wire/protocol.js';
import { sendToAll } from './broadcast.js';
import { type ConnectOptions, prepareConnect } from './connect.js';
import { drain } from './drain.js';
import type {
  FifoSessionOptions,
  ProcessSessionOptions,
  StdioSessionOptions,
  StreamSessionOptions,
} from './factory-options.js';
import { type Listener, type ListenOptions, prepareListen } from './listen.js';
import { Pump } from './pump.js';
import { startHeartbeat } from './socket-heartbeat.js';

/** @internal The keys of what a pool uses of its peer. */
export const PUMP = Symbol('pump');
/** @internal */
export const SESSION_OWNER = Symbol('session owner');
/** @internal */
export const REPORT = Symbol('report');
/** @internal */
export const BROADCAST = Symbol('broadcast');
/** @internal */
export const ADOPT = Symbol('adopt');

/**
 * A loop that pumps sessions. It starts with its first session or listener and runs until it is stopped; only
 * open sessions and listeners keep the process alive. While it is paused or held, requests and events wait.
 * Stopping drains it: work in flight finishes, output is flushed, sessions close and children end.
 *
 * @example
 * ```ts
 * import { IpcPeer } from 'loopwire';
 *
 * const peer = new IpcPeer();
 * const child = peer.createProcessSession(process.execPath, ['child.js']);
 * console.log(await child.request('sum', [1, 2, 3]));
 * await peer.stop();
 * ```
 */
export class IpcPeer<Remote = AnyApi, Local = Remote> extends ServiceLoop {
  /** As a session's `onRequest`, for all sessions. Handlers outlast a restart. */
  readonly onRequest: AddHandler<Remote, Local, 'request'>;
  /** As a session's `onMessage`, for all sessions. */
  readonly onMessage: AddHandler<Remote, Local, 'event'>;
  readonly #settings: SessionSettings;
  readonly #beginsPaused: boolean;
  /** @internal */
  readonly [SESSION_OWNER]: SessionOwner;
  /** @internal */
  readonly [PUMP]: Pump;
  readonly #listener: ConnectionListener = {
    onClosed: ({ session }) => this.#sessions.delete(session as never),
    onGone: (connection) => this[PUMP].connections.delete(connection) && this[PUMP].onChange(),
  };
  readonly #sessions = new Set<IpcSession<Remote, Local>>();
  #opened: Channel<IpcSession<Remote, Local>> | undefined;

  constructor(options: IpcPeerOptions = {}) {
    if (new.target === IpcPeer) requireOptions(options, 'An IpcPeer', PEER_OPTIONS);
    super(options);
    this.#settings = toSessionSettings(options);
    this.#beginsPaused = options.paused === true;
    const classes = new ClassTable();
    for (const type of options.types ?? []) classes.add(type);
    this[PUMP] = new Pump(this[CLOCK]);
    this[SESSION_OWNER] = {
      clock: this[CLOCK],
      isUnref: this[SETTINGS].unref,
      pump: this[PUMP],
      classes,
      requestHandlers: new HandlerTable('request', classes),
      eventHandlers: new HandlerTable('event', classes),
      report: (error, isHandled) => this[REPORT](error, isHandled),
    };
    this.onRequest = this[SESSION_OWNER].requestHandlers.add;
    this.onMessage = this[SESSION_OWNER].eventHandlers.add;
  }

  /** The sessions that have not closed, oldest first. */
  get sessions(): readonly IpcSession<Remote, Local>[] {
    return [...this.#sessions];
  }

  /** The open sessions one by one, then each as it opens, in time to attach handlers. */
  get sessions$(): Observable<IpcSession<Remote, Local>> {
    return this.#openings().values$;
  }

  /**
   * Starts a child, without a shell and in its own process group, and talks to it: over a channel of
   * its own if it is loopwire, else over its stdin and stdout. If it cannot be started, the session closes with an error that says why.
   */
  createProcessSession(
    command: string,
    args: readonly string[] = [],
    options: ProcessSessionOptions = {},
  ): IpcSession<Remote, Local> {
    requireOptions(options, 'createProcessSession()', ['cwd', 'env', ...SESSION_OPTIONS]);
    const settings = this.#prepare(options);
    const graceMs = options.grace === undefined ? expectedGraceMs(this) : settings.graceMs;
    return this.#adopt(childLink(command, args, options, graceMs), settings);
  }

  /** Inside a child: talks to the parent. From now on `console.log` and other writes to stdout go to stderr. */
  createStdioSession(options: StdioSessionOptions = {}): IpcSession<Remote, Local> {
    requireOptions(options, 'createStdioSession()', ['exitWithParent', ...SESSION_OPTIONS]);
    const settings = this.#prepare(options);
    const outlives = options.exitWithParent === false;
    const link = stdioLink(outlives ? undefined : settings.graceMs);
    const isGraceGiven = options.grace !== undefined || this[SETTINGS].isGraceGiven;
    if (isGraceGiven && !outlives) noteOwnGrace(settings.graceMs);
    const session = this.#adopt(link, settings);
    // The note is written at once, since the program may block before this tick ends.
    const tell = (note: Frame): void => {
      void session[INSIDE].send(note);
      session[INSIDE].flush();
    };
    if (outlives) tell(new Frame(OUTLIVE, undefined, undefined, ''));
    link.askToEndWithParent?.((ms) =>
      tell(new Frame(END_WITH_PARENT, undefined, JSON_TYPE, String(Math.min(ms, Number.MAX_SAFE_INTEGER)))),
    );
    return session;
  }

  /** Talks over streams, and ends them when it closes. Text between frames goes to `output$`, unless both are one socket. */
  createStreamSession(
    readable: Readable,
    writable: Writable,
    options: StreamSessionOptions = {},
  ): IpcSession<Remote, Local> {
    requireOptions(options, 'createStreamSession()', ['stderr', ...SESSION_OPTIONS]);
    const link = streamLink(readable, writable, options.stderr);
    return this.#adopt(link, this.#prepare(options));
  }

  /** Talks to a worker thread, or over a port such as `parentPort`. The close ends the thread or closes the port. */
  createPortSession(port: Worker | MessagePort, options: SessionOptions = {}): IpcSession<Remote, Local> {
    const settings = this.#prepare(requireOptions(options, 'createPortSession()', SESSION_OPTIONS));
    return this.#adopt(portLink(port), settings);
  }

  /** Talks over two named pipes. Waits, for as long as it takes, until the other side has opened its end. */
  async createFifoSession(
    paths: FifoPaths,
    options: FifoSessionOptions = {},
  ): Promise<IpcSession<Remote, Local>> {
    requireOptions(options, 'createFifoSession()', ['signal', ...SESSION_OPTIONS]);
    return this.#open(options, (_, cancellation) =>
      fifoLink(paths, cancellation, this[SESSION_OWNER].isUnref),
    );
  }

  /**
   * Connects to a listener, and resolves once authenticated. Rejects with the code `ERR_CONNECT` if nobody
   * answers there, `ERR_UNAUTHORIZED` for a refused token, and `ERR_TLS` for a refused certificate.
   */
  async connect(address: Address, options: ConnectOptions = {}): Promise<IpcSession<Remote, Local>> {
    const connect = prepareConnect(address, options, this[CLOCK]);
    const heartbeat = toHeartbeat(options.heartbeat);
    const session = await this.#open(options, connect);
    if (heartbeat) startHeartbeat(session[INSIDE], heartbeat, this[CLOCK], this.cancellation);
    return session;
  }

  /**
   * Accepts sessions until the listener is closed or the peer stops. Beyond loopback, clients must authenticate. It
   * replaces a socket file that a killed server has left, and leaves any other file alone.
   */
  async listen(address: Address, options: ListenOptions = {}): Promise<Listener> {
    const listen = prepareListen(address, options);
    const settings = this.#prepare(options);
    const { cancellation } = this;
    const adopt = (link: Link): Connection => this.#adopt(link, settings)[INSIDE] as Connection;
    const listener = await listen({ peer: this[SESSION_OWNER], settings, cancellation, adopt });
    if (cancellation.isRequested()) throw this.#stoppingError();
    return listener;
  }

  /**
   * Sends an event on every open session, and gives their number. Resolves as soon as any has room for more, so
   * a slow one holds nobody up: it is closed when it is `outboxBytes` behind.
   */
  broadcast<N extends Name<Remote>>(name: N, ...args: Arguments<Remote, N, NotifyOptions>): Promise<number>;
  broadcast(name: AnyName<Remote>, value?: unknown, options?: NotifyOptions): Promise<number>;
  broadcast(instance: object, options?: NotifyOptions): Promise<number>;
  broadcast<N extends EveryName<Remote>>(
    name: N,
    ...args: Arguments<Remote, N, NotifyOptions>
  ): Promise<number>;
  broadcast(what: unknown, value?: unknown, options?: NotifyOptions): Promise<number> {
    return this[BROADCAST]((codec) => encodeEvent(codec, what, value, options));
  }

  /** @internal */
  async [BROADCAST](encode: (codec: Encoder) => Frame): Promise<number> {
    const insides = this.sessions.map((session) => session[INSIDE]);
    const rooms = sendToAll(insides, encode);
    // A sender in a loop must leave time for the first session to come.
    if (rooms.length === 0) await new Promise<void>((resolve) => nextTurn(resolve));
    else if (!rooms.includes(SENT)) {
      const newcomer = (cancellation: Cancellation): Promise<unknown> =>
        new Promise((resolve) => cancellation.subscribe(this.#openings().observe(resolve)));
      await race([...rooms, newcomer]);
    }
    return rooms.length;
  }

  /**
   * Dispatches the requests and events that have come, also while paused. If there are none, waits up to `span`
   * for some; with no span, until some come or the peer stops. Gives how many were dispatched.
   */
  async tick(span?: Span | null): Promise<number> {
    return this.#pumpFor(span === undefined || span === null ? Infinity : toMillis(span), true);
  }

  /** Dispatches requests and events for the whole span, also while paused, or until the peer stops. Gives how many. */
  async tickFor(span: Span): Promise<number> {
    return this.#pumpFor(toMillis(span), false);
  }

  override start(): boolean {
    if (!this.isRunning()) this[PUMP].isDraining = false;
    return super.start();
  }

  protected override async loop(): Promise<void> {
    if (this.#beginsPaused) void this.pause();
    await this[UNTIL_STOPPED]();
    await drain(this[PUMP], this[STOPPING]!.expired);
  }

  /** @internal */
  override [HALT](graceMs?: number): Stopping | undefined {
    if (this.isRunning()) this[PUMP].beginDrain();
    return super[HALT](graceMs);
  }

  /** @internal Sessions are left if the peer was stopped before its body, or a subclass has a body of its own. */
  override [EXIT](failure?: Failure): void {
    const pump = this[PUMP];
    pump.beginDrain();
    if (pump.connections.size === 0) return super[EXIT](failure);
    if (failure) this[FAIL](failure.error);
    void drain(pump, this[HALT]()!.expired).then(() => super[EXIT]());
  }

  /** @internal */
  override [BLOCK](isBlocked: boolean): void {
    this[PUMP].block(isBlocked);
  }

  /** @internal */
  [REPORT](error: unknown, isHandled?: boolean): void {
    report(this, error, isHandled);
  }

  /** @internal Opens a session over a link that the caller has made. */
  [ADOPT](link: Link): IpcSession<Remote, Local> {
    return this.#adopt(link, this.#prepare({}));
  }

  #openings(): Channel<IpcSession<Remote, Local>> {
    return (this.#opened ??= new Channel(() => this.#sessions));
  }

  /** Checks a session's options and starts the peer, before anything is opened that would have to be undone. */
  #prepare(options: SessionOptions): SessionSettings {
    const settings = toSessionSettings(options, this.#settings);
    this.start();
    if (this[STOPPING]) throw this.#stoppingError();
    return settings;
  }

  #stoppingError(): LoopwireError {
    const message = `The peer ${show(this.toString())} is stopping and opens no new session. Await its stop() first.`;
    return new LoopwireError('ERR_STOPPING', message);
  }

  /** Adopts a link that takes time to open. The signal and the peer's stop both end the wait. */
  async #open(
    options: SessionOptions & { readonly signal?: CancellationSource },
    open: (settings: SessionSettings, cancellation: Cancellation) => Promise<Link>,
  ): Promise<IpcSession<Remote, Local>> {
    const settings = this.#prepare(options);
    const stop = this.cancellation;
    const cancellation = options.signal ? new CompositeCancellation(stop, options.signal) : stop;
    let link: Link | undefined;
    try {
      cancellation.throwIfRequested();
      link = await keepSubscribed(cancellation, open(settings, cancellation));
      cancellation.throwIfRequested();
      return this.#adopt(link, settings);
    } catch (error) {
      void link?.destroy();
      throw stop.isRequested() ? this.#stoppingError() : error;
    }
  }

  #adopt(link: Link, settings: SessionSettings): IpcSession<Remote, Local> {
    const connection = new Connection(this[SESSION_OWNER], link, settings, this.#listener);
    const session = connection.session as unknown as IpcSession<Remote, Local>;
    this[PUMP].connections.add(connection);
    this.#sessions.add(session);
    this.#opened?.next(session);
    return session;
  }

  async #pumpFor(ms: number, endsEarly: boolean): Promise<number> {
    const pump = this[PUMP];
    const before = pump.dispatched;
    pump.force();
    const isDone = (): boolean => endsEarly && pump.dispatched > before;
    if (isDone() || (ms === Infinity && !this.isRunning())) return pump.dispatched - before;

    let isOver = false;
    const end = (): void => {
      isOver = true;
      pump.onChange();
    };
    const timer = this[CLOCK].createTimer(end, this[SETTINGS]);
    if (ms > 0) timer.set(ms);
    else end();
    const unsubscribe = this.isRunning() ? this.cancellation.subscribe(end) : undefined;
    await pump.until(() => {
      pump.force();
      return isOver || isDone();
    });
    timer.clear();
    unsubscribe?.();
    return pump.dispatched - before;
  }
}
