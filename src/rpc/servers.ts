import type { Timer } from '../../loops/index.js';
import { type AsyncContext, backoffFor, CLOCK, REQUEST, scatter, Token } from '../../loops/internal.js';
import type { ConnectOptions } from '../peer/connect.js';
import { TOO_MANY_SESSIONS } from '../peer/handshake.js';
import type { IpcPeer } from '../peer/peer.js';
import type { Callee, Encoder, OwnedSession } from '../session/sending/callee.js';
import { toHeartbeat } from '../session/timing/heartbeat.js';
import type { Route, Waiter } from '../routing/route.js';
import { INSIDE } from '../session/session.js';
import { WaitingCalls } from '../routing/waiting-calls.js';

const BACKOFF_MS = 50;
const MAX_BACKOFF_MS = 1000;
/** How long a server has to answer the ping that follows a timeout. */
const PROBE_MS = 1000;
const MAX_WAITING = 100_000;
/** Connecting keeps the process alive, so it is given up if the client is found idle after this long. */
const IDLE_CONNECT_MS = 1000;

/** Whether a failure to connect may pass. A refused token or certificate will not. */
export const isPassing = (error: unknown): boolean => (error as { code?: unknown }).code === 'ERR_CONNECT';

/** A client, as its routes see it. */
export interface ServersOwner {
  readonly peer: IpcPeer;
  readonly options: ConnectOptions;
  readonly encoder: Encoder;
  /** That in which the client was made. A connection outlasts the call that opens it, and must not keep its context. */
  readonly context: AsyncContext;
}

interface Server {
  readonly address: string;
  connection: OwnedSession | undefined;
  /** Its last connection was given up for its silence. */
  wasSilent: boolean;
  isConnecting: boolean;
  failures: number;
  /** How many connections in a row it has accepted only to say that it is full. */
  refusals: number;
  /** On the monotonic clock: no new connection is tried before then. */
  retryAt: number;
  error: unknown;
}

/**
 * Takes turns among the servers that are up, passing over the silent. It connects only when calls come, so an
 * idle client has no timer. When every server has been tried and none is up, the calls that wait are failed,
 * and may try again.
 */
export class Servers implements Route {
  readonly encoder: Encoder;
  readonly #context: AsyncContext;
  readonly #peer: IpcPeer;
  readonly #options: ConnectOptions;
  readonly #servers: readonly Server[];
  readonly #waiting: WaitingCalls;
  readonly #timer: Timer;
  /** The servers that have failed since calls began to wait. */
  readonly #tried = new Set<Server>();
  /** The connections that were given up, and stay open only for the calls that are on them. */
  readonly #retired = new Set<OwnedSession>();
  #turn = 0;
  #closedBy: Error | undefined;

  constructor({ peer, options, encoder, context }: ServersOwner, addresses: readonly string[]) {
    toHeartbeat(options.heartbeat);
    this.encoder = encoder;
    this.#context = context;
    this.#peer = peer;
    this.#options = options;
    const down = {
      connection: undefined,
      wasSilent: false,
      isConnecting: false,
      failures: 0,
      refusals: 0,
      retryAt: -Infinity,
      error: undefined,
    };
    this.#servers = addresses.map((address) => ({ address, ...down }));
    this.#timer = peer[CLOCK].createTimer(() => this.#reconnect());
    this.#waiting = new WaitingCalls(peer[CLOCK], MAX_WAITING, `a connection to ${addresses.join(' or ')}`);
    this.#waiting.onEmpty = () => {
      this.#timer.clear();
      this.#tried.clear();
    };
  }

  /** No call waits or is under way. */
  get isIdle(): boolean {
    return (
      !this.#hasCalls && this.#retired.size === 0 && !this.#servers.some((server) => server.isConnecting)
    );
  }

  pick(): Callee | undefined {
    const servers = this.#servers;
    if (this.#closedBy) return undefined;
    let silent: Callee | undefined;
    for (let step = 0; step < servers.length; step++) {
      this.#turn = (this.#turn + 1) % servers.length;
      const server = servers[this.#turn]!;
      const { connection } = server;
      if (!connection?.isOpen) this.#connectIfDue(server);
      else if (connection.silence.check()) silent ??= connection;
      else return connection;
    }
    return silent;
  }

  wait(waiter: Waiter): void {
    if (this.#closedBy) return waiter.onUnreachable(this.#closedBy);
    this.#waiting.add(waiter);
    if (this.#waiting.size === 1) this.#reconnect();
  }

  avoid(connection: Callee): boolean {
    const server = this.#servers.find((server) => server.connection === connection);
    if (server) this.#putOff(server);
    return true;
  }

  /** Fails the calls that wait, and those that come later. Connections with no call under way are closed. */
  close(reason: Error): void {
    this.#closedBy = reason;
    this.#waiting.failAll(reason);
    for (const { connection } of this.#servers) if (connection?.isIdle) void connection.close();
  }

  get #hasCalls(): boolean {
    return this.#waiting.size > 0 || this.#servers.some((server) => server.connection?.pendingCalls);
  }

  /** While calls wait: tries each server whose backoff has passed, and comes back for the others. */
  #reconnect(): void {
    if (this.#waiting.size === 0) return;
    for (const server of this.#servers) this.#connectIfDue(server);
    const next = Math.min(
      ...this.#servers.filter((server) => !server.isConnecting).map((server) => server.retryAt),
    );
    if (next < Infinity) this.#timer.set(next - this.#peer[CLOCK].monotonic());
  }

  #connectIfDue(server: Server): void {
    if (server.isConnecting || server.retryAt > this.#peer[CLOCK].monotonic()) return;
    this.#context.runInAsyncScope(() => this.#connect(server));
  }

  #connect(server: Server): void {
    server.isConnecting = true;
    server.connection = undefined;
    const unwanted = new Token();
    const check = this.#peer[CLOCK].createTimer(() =>
      this.#hasCalls ? check.set(IDLE_CONNECT_MS) : unwanted[REQUEST](),
    );
    check.set(IDLE_CONNECT_MS);
    const end = (): void => {
      check.clear();
      server.isConnecting = false;
    };
    this.#peer.connect(server.address, { ...this.#options, signal: unwanted }).then(
      ({ [INSIDE]: connection }) => {
        end();
        this.#adopt(server, connection);
        this.#waiting.serve(() => this.pick());
        if (this.#waiting.size > 0)
          this.#onFailure(
            server,
            connection.endError(`The session with ${connection.link.label} closed at once`, false),
          );
      },
      (error: unknown) => {
        end();
        if (unwanted.isRequested()) this.#reconnect();
        else this.#onFailure(server, error);
      },
    );
  }

  #adopt(server: Server, connection: OwnedSession): void {
    // The system accepts connections even for a frozen server, so one that was silent has to answer first.
    if (server.wasSilent) {
      connection.silence.suspect();
      connection.silence.check();
    }
    this.#probeAfterTimeouts(server, connection);
    Object.assign(server, { connection, wasSilent: false, failures: 0 });
    // The calls that an end affects are told its cause, so it is not printed as well.
    void connection.closed.then(({ error }) => {
      const isFull = (error as { code?: unknown } | undefined)?.code === TOO_MANY_SESSIONS;
      if (isFull && server.connection === connection) this.#putOff(server);
      server.refusals = isFull ? server.refusals + 1 : 0;
    });
  }

  /** A connection can go dead without closing, as when a firewall has forgotten it. */
  #probeAfterTimeouts(server: Server, connection: OwnedSession): void {
    let isProbing = false;
    connection.silence.onSuspect = () => {
      if (isProbing) return;
      isProbing = true;
      void connection.silence.probe(PROBE_MS).then((isAlive) => {
        isProbing = false;
        if (!isAlive) this.#retire(server, connection);
      });
    };
  }

  /** New calls get a new connection. Those in flight keep their own timeouts, since their replies may yet come. */
  #retire(server: Server, connection: OwnedSession): void {
    if (server.connection !== connection) return;
    server.connection = undefined;
    server.wasSilent = true;
    this.#retired.add(connection);
    // Nobody is there to finish an orderly close, so it gets no grace.
    void connection.closeWhenAnswered(0).then(() => this.#retired.delete(connection));
  }

  #onFailure(server: Server, error: unknown): void {
    server.error = error;
    this.#putOff(server);
    if (this.#waiting.size > 0) this.#tried.add(server);
    if (this.#tried.size < this.#servers.length) return this.#reconnect();
    this.#waiting.failAll(this.#servers.find((other) => isPassing(other.error))?.error ?? error);
  }

  #putOff(server: Server): void {
    server.connection = undefined;
    const wait = scatter(backoffFor(++server.failures + server.refusals, BACKOFF_MS, MAX_BACKOFF_MS));
    server.retryAt = this.#peer[CLOCK].monotonic() + wait;
  }
}
