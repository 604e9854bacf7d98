import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { Deferred, noop } from '../../loops/internal.js';

/**
 * A connection counts as idle when it has been quiet for this long, in real time. A client that was answered more
 * recently may be sending its next request at this moment, and closing the connection would lose that.
 */
const IDLE_AFTER_MS = 100;
const POLL_MS = 20;

/** What is known of one socket. */
interface Connection {
  /** The answer to its latest request, until that has been sent. */
  response: ServerResponse | undefined;
  /** How much it had read when its last request was over. More means a new request, an upgrade or a handshake. */
  bytesAtRest: number;
  /** When it was opened, or its last request was over. */
  restedAt: number;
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
  #drained: Deferred | undefined;

  constructor(server: Server) {
    this.#server = server;
    const isHttp2 = 'updateSettings' in server;
    this.#isHttp = isHttp2 || 'closeIdleConnections' in server;
    this.#listen('connection', (socket: Socket) => this.#add(socket));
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
  async drain(): Promise<void> {
    this.#drained = new Deferred();
    this.#stopListening();
    for (const session of this.#sessions) session.close();
    for (const { response } of this.#sockets.values()) if (response) askToClose(response);
    if (this.#sockets.size === 0) return;
    // Each look comes after a read of the sockets, so that a request which has arrived is seen.
    let look: NodeJS.Immediate | undefined;
    const lookSoon = (): void => void (look = setImmediate(() => this.#closeIdle()));
    const poll = this.#isHttp ? setInterval(lookSoon, POLL_MS) : undefined;
    await this.#drained.promise;
    clearInterval(poll);
    clearImmediate(look);
  }

  destroyAll(): void {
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
    this.#sockets.set(socket, { response: undefined, bytesAtRest: 0, restedAt: performance.now() });
    socket.once('close', () => {
      this.#sockets.delete(socket);
      if (this.#sockets.size === 0) this.#drained?.resolve();
    });
  }

  /** A session that is closed tells its client so, finishes its streams and then ends. */
  #addSession(session: Http2Session): void {
    if (this.#drained) return session.close();
    this.#sessions.add(session);
    session.once('close', () => this.#sessions.delete(session));
  }

  #onRequest(request: IncomingMessage, response: ServerResponse): void {
    if (request.httpVersionMajor === 2) return;
    const { socket } = request;
    const connection = this.#sockets.get(socket);
    if (!connection) return;
    connection.response = response;
    if (this.#drained) askToClose(response);
    const rest = (): void => {
      if (connection.response !== response) return;
      connection.response = undefined;
      connection.bytesAtRest = socket.bytesRead;
      connection.restedAt = performance.now();
    };
    response.on('finish', () => (request.complete ? rest() : request.once('end', rest)));
  }

  #closeIdle(): void {
    const latest = performance.now() - IDLE_AFTER_MS;
    for (const [socket, { response, bytesAtRest, restedAt }] of this.#sockets) {
      if (!response && restedAt <= latest && socket.bytesRead === bytesAtRest) socket.destroy();
    }
  }

  /** Node's own `close()` would also cut the connections that it takes for idle, even with an answer half sent. */
  #stopListening(): void {
    const server = this.#server;
    if (!server.listening) return;
    const own = Object.getOwnPropertyDescriptor(server, 'closeIdleConnections');
    Object.defineProperty(server, 'closeIdleConnections', { value: noop, configurable: true });
    try {
      server.close();
    } finally {
      if (own) Object.defineProperty(server, 'closeIdleConnections', own);
      else Reflect.deleteProperty(server, 'closeIdleConnections');
    }
  }
}

/** Tells the client not to use the connection again. Node then closes it after the answer. */
function askToClose(response: ServerResponse): void {
  if (!response.headersSent) response.setHeader('Connection', 'close');
}
