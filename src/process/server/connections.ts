import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { Deferred } from '../../../loops/internal.js';
import { ListeningSocket } from './listening-socket.js';

/**
 * Idle connections are closed when no request has ended and no client has connected for this long, in real time.
 * Before that, a client may be sending its next request on any connection of its pool, and a close would lose it.
 */
const IDLE_AFTER_MS = 100;
const POLL_MS = 20;

/** What is known of one socket. */
interface Connection {
  /** The answer to its latest request, until that has been sent. */
  response: ServerResponse | undefined;
  /** How much it had read when its last request was over. More means a new request, an upgrade or a handshake. */
  bytesAtRest: number;
}

/** The connections of one run of a server, and their orderly end. */
export class Connections {
  readonly #server: Server;
  /** Without HTTP nothing tells an idle connection from one that is waiting for its answer. */
  readonly #isHttp: boolean;
  /** With TLS, both the plain socket and the secure one on top of it. */
  readonly #sockets = new Map<Socket, Connection>();
  readonly #sessions = new Set<Http2Session>();
  readonly #removers: (() => void)[] = [];
  readonly #port: ListeningSocket;
  #lastActivity = -Infinity;
  #isDraining = false;
  #isDestroyed = false;
  #emptied: Deferred | undefined;

  constructor(server: Server, backlog: number | undefined) {
    this.#server = server;
    this.#port = new ListeningSocket(server, backlog);
    const isHttp2 = 'updateSettings' in server;
    this.#isHttp = isHttp2 || 'closeIdleConnections' in server;
    this.#listen('connection', (socket: Socket) => (this.#port.noteAccepted(), this.#add(socket)));
    if (!this.#isHttp) return;
    this.#listen(
      'secureConnection',
      (socket: TLSSocket) => socket.alpnProtocol === 'h2' || this.#add(socket),
    );
    this.#listen('session', (session: Http2Session) => this.#addSession(session));
    for (const event of ['request', 'checkContinue', 'checkExpectation']) {
      // The first listener of any other of these would change how Node answers.
      if ((event === 'request' && !isHttp2) || server.listenerCount(event) > 0) {
        this.#listen(event, (request: IncomingMessage, response: ServerResponse) =>
          this.#onRequest(request, response),
        );
      }
    }
  }

  /** Takes no new connection, and closes each that is open once it is idle. Resolves when none is left. */
  async drain(graceMs: number): Promise<void> {
    this.#isDraining = true;
    if (this.#sessions.size > 0) this.#lastActivity = performance.now();
    for (const session of this.#sessions) closeAfterPing(session);
    for (const { response } of this.#sockets.values()) if (response) askToClose(response);
    // The connections that wait in the system's queue need the other half of the grace for their answers.
    const deadline = performance.now() + graceMs / 2;
    await this.#port.close(() => !this.#isDestroyed && performance.now() < deadline);
    if (this.#isDestroyed) this.destroyAll();
    if (this.#sockets.size === 0) return;
    this.#emptied = new Deferred();
    // Each look comes after a read of the sockets, so that a request which has arrived is seen.
    let look: NodeJS.Immediate | undefined;
    const lookSoon = (): void => void (look = setImmediate(() => this.#closeIdle()));
    const poll = this.#isHttp ? setInterval(lookSoon, POLL_MS) : undefined;
    await this.#emptied.promise;
    clearInterval(poll);
    clearImmediate(look);
  }

  destroyAll(): void {
    this.#isDestroyed = true;
    for (const socket of [...this.#sockets.keys()].reverse()) socket.destroy();
    for (const session of this.#sessions) session.destroy();
  }

  /** Takes the listeners off the server, which may be started again. */
  detach(): void {
    for (const remove of this.#removers) remove();
  }

  #listen<A extends unknown[]>(event: string, listener: (...args: A) => unknown): void {
    const untyped = listener as (...args: unknown[]) => void;
    this.#server.prependListener(event, untyped);
    this.#removers.push(() => this.#server.off(event, untyped));
  }

  #add(socket: Socket): void {
    this.#sockets.set(socket, { response: undefined, bytesAtRest: 0 });
    this.#lastActivity = performance.now();
    socket.once('close', () => {
      this.#sockets.delete(socket);
      if (this.#sockets.size === 0) this.#emptied?.resolve();
    });
  }

  #addSession(session: Http2Session): void {
    if (this.#isDraining) closeAfterPing(session);
    this.#sessions.add(session);
    session.once('close', () => this.#sessions.delete(session));
  }

  #onRequest(request: IncomingMessage, response: ServerResponse): void {
    if (request.httpVersionMajor === 2) return;
    const { socket } = request;
    const connection = this.#sockets.get(socket);
    if (!connection) return;
    connection.response = response;
    if (this.#isDraining) askToClose(response);
    const rest = (): void => {
      if (connection.response !== response) return;
      connection.response = undefined;
      connection.bytesAtRest = socket.bytesRead;
      this.#lastActivity = performance.now();
    };
    response.on('finish', () => (request.complete ? rest() : request.once('end', rest)));
  }

  #closeIdle(): void {
    if (performance.now() - this.#lastActivity < IDLE_AFTER_MS) return;
    // These have not answered the ping.
    for (const session of this.#sessions) session.close();
    for (const [socket, { response, bytesAtRest }] of this.#sockets) {
      if (!response && socket.bytesRead === bytesAtRest) socket.destroy();
    }
  }
}

/** A closed session finishes its streams and refuses new ones. Those sent before the stop arrive ahead of the pong. */
function closeAfterPing(session: Http2Session): void {
  if (!session.destroyed) session.ping(() => session.close());
}

/** Tells the client not to use the connection again. Node then closes it after the answer. */
function askToClose(response: ServerResponse): void {
  if (response.headersSent) return;
  const setHeader = response.setHeader.bind(response);
  // A proxy copies `keep-alive` from its upstream. Its client would then send requests until the grace cuts one off.
  response.setHeader = (name, value) => setHeader(name, /^connection$/i.test(name) ? 'close' : value);
  setHeader('Connection', 'close');
}
