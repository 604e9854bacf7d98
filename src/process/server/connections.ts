import type { Server as HttpServer, IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerResponse, Http2Session, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Server, Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Clock } from '../../../loops/index.js';
import { Deferred } from '../../../loops/internal.js';
import { AbandonedHandlers } from './abandoned-handlers.js';
import { Connection, type ConnectionOwner, FLUSH_MS } from './connection.js';
import type { Exchange } from './exchange.js';
import { intercept } from './intercept.js';
import { ListeningSocket } from './listening-socket.js';

/**
 * Idle connections are closed when no request has ended and no client has connected for this long, in real time.
 * Before that, a client may be sending its next request on any connection of its pool, and a close would lose it.
 */
const IDLE_AFTER_MS = 100;
const POLL_MS = 20;

export interface ConnectionsSettings {
  readonly clock: Clock;
  readonly backlog: number | undefined;
  /** Whether the connections of a server without HTTP count as long-lived. */
  readonly arePlainSocketsStreams: boolean;
}

/** The connections of one run of a server, and their orderly end. */
export class Connections implements ConnectionOwner {
  readonly #server: Server & Partial<Pick<HttpServer, 'closeIdleConnections'>>;
  /** Without HTTP nothing tells an idle connection from one that is waiting for its answer. */
  readonly #isHttp: boolean;
  readonly #areSocketsStreams: boolean;
  /** With TLS, both the plain socket and the secure one on top of it. */
  readonly #connections = new Map<Socket, Connection>();
  readonly #bySession = new WeakMap<Http2Session, Connection>();
  readonly #abandoned: AbandonedHandlers;
  readonly #port: ListeningSocket;
  /** Node announces a session from inside the event of its socket. */
  #newest: Connection | undefined;
  #lastActivity = -Infinity;
  #isDraining = false;
  #areStreamsOver = false;
  #isCutOff = false;
  #emptied: Deferred | undefined;
  /** Stops watching the server, which may be started again. */
  readonly detach: () => void;

  constructor(server: Server, { clock, backlog, arePlainSocketsStreams }: ConnectionsSettings) {
    this.#server = server;
    this.#port = new ListeningSocket(server, backlog);
    this.#abandoned = new AbandonedHandlers(clock);
    this.#isHttp = 'updateSettings' in server || 'closeIdleConnections' in server;
    this.#areSocketsStreams = arePlainSocketsStreams && !this.#isHttp;
    this.detach = intercept(server, 'emit', (args, proceed) => !this.#admit(args) || proceed());
  }

  /** Takes no new connection, and closes each that is open once it is idle. Resolves when no work is left. */
  async drain(graceMs: number): Promise<void> {
    this.#isDraining = true;
    for (const connection of this.#connections.values()) connection.drain();
    if (this.#sessions().length > 0) this.#lastActivity = performance.now();
    // The connections that wait in the system's queue need the other half of the grace for their answers.
    const deadline = performance.now() + graceMs / 2;
    await this.#port.close(
      () => !this.#isCutOff && performance.now() < deadline,
      () => this.#sessions(),
    );
    if (this.#isEmpty) return;
    this.#emptied = new Deferred();
    // Each look comes after a read of the sockets, so that a request which has arrived is seen.
    let look: NodeJS.Immediate | undefined;
    const poll = setInterval(() => (look = setImmediate(() => this.#look())), POLL_MS);
    await this.#emptied.promise;
    clearInterval(poll);
    clearImmediate(look);
  }

  /** Ends the long-lived connections, also any that come later, and no longer waits for abandoned handlers. */
  endStreams(): void {
    this.#areStreamsOver = true;
    for (const connection of this.#connections.values()) connection.endStreams();
    this.#endIfEmpty();
  }

  /** Destroys what is left, once the event streams have had a moment to end. Reports the requests that this cuts off. */
  async cutOff(onCut: (exchanges: Exchange[]) => void): Promise<void> {
    this.#isCutOff = true;
    this.endStreams();
    if (this.#exchanges().some((exchange) => exchange.isLongLived))
      await sleep(FLUSH_MS, null, { ref: false });
    const cut = this.#exchanges().filter((exchange) => !exchange.isLongLived);
    for (const connection of [...this.#connections.values()].reverse()) connection.destroy();
    if (cut.length > 0) onCut(cut);
  }

  onAnswered(): void {
    this.#lastActivity = performance.now();
  }

  onAbandoned(exchange: Exchange): void {
    this.#abandoned.add(exchange);
  }

  onClosed(connection: Connection): void {
    this.#connections.delete(connection.socket);
    if (this.#newest === connection) this.#newest = undefined;
    this.#endIfEmpty();
  }

  /** Notes an event of the server, and says whether the application is to get it. */
  #admit([event, first, second]: unknown[]): boolean {
    if (event === 'connection') this.#port.noteAccepted();
    if (event === 'connection' || event === 'secureConnection') return this.#addSocket(first as Socket);
    if (!this.#isHttp) return true;
    switch (event) {
      case 'request':
      case 'checkContinue':
      case 'checkExpectation':
      case 'upgrade':
      case 'connect':
        return this.#addRequest(event, first as IncomingMessage, second);
      case 'session':
        this.#addSession(first as Http2Session);
        break;
      case 'stream':
        this.#connectionOf(first as ServerHttp2Stream)?.addStream(
          first as ServerHttp2Stream,
          second as IncomingHttpHeaders,
        );
    }
    return true;
  }

  #addSocket(socket: Socket): boolean {
    if (this.#isCutOff) {
      socket.destroy();
      return false;
    }
    const connection = (this.#newest = new Connection(socket, this));
    connection.isLongLived = this.#areSocketsStreams;
    this.#connections.set(socket, connection);
    this.#lastActivity = performance.now();
    if (this.#isDraining) connection.drain();
    return true;
  }

  #addSession(session: Http2Session): void {
    const connection = this.#newest;
    if (!connection) return;
    connection.session = session;
    this.#bySession.set(session, connection);
    if (this.#isDraining) connection.drain();
  }

  #addRequest(event: string, request: IncomingMessage, response: unknown): boolean {
    if (this.#isCutOff) return false;
    if (request.httpVersionMajor === 2) {
      const http2Response = response as Http2ServerResponse;
      this.#connectionOf(http2Response.stream)?.addResponse(http2Response);
      return true;
    }
    const connection = this.#connections.get(request.socket);
    if (!connection) return true;
    if (event !== 'upgrade' && event !== 'connect')
      return connection.admit(request, response as ServerResponse);
    connection.isLongLived = true;
    return true;
  }

  #connectionOf({ session }: ServerHttp2Stream): Connection | undefined {
    return session && this.#bySession.get(session);
  }

  #sessions(): Http2Session[] {
    return [...this.#connections.values()].flatMap(({ session }) => session ?? []);
  }

  #exchanges(): Exchange[] {
    return [...this.#connections.values()].flatMap(({ exchanges }) => exchanges);
  }

  #look(): void {
    if (this.#areStreamsOver) this.endStreams();
    if (this.#isHttp && performance.now() - this.#lastActivity >= IDLE_AFTER_MS) this.#closeIdle();
    this.#endIfEmpty();
  }

  #closeIdle(): void {
    for (const connection of this.#connections.values()) connection.closeIfIdle();
    // Only Node's parser knows of input that led to no request here, such as a stray line break or what Node answered
    // by itself. But Node also takes a connection for idle while an answer that has been ended is still being sent.
    const isSending = this.#exchanges().some(
      ({ answer }) => answer.writableEnded && !answer.writableFinished,
    );
    if (!isSending) this.#server.closeIdleConnections?.();
  }

  get #isEmpty(): boolean {
    return this.#connections.size === 0 && (this.#areStreamsOver || this.#abandoned.size === 0);
  }

  #endIfEmpty(): void {
    if (this.#emptied && this.#isEmpty) this.#emptied.resolve();
  }
}
