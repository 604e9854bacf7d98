import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerResponse, Http2Session, IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import type { Writable } from 'node:stream';
import { noop } from '../../../loops/internal.js';
import { type Exchange, Http1Exchange, Http2Exchange } from './exchange.js';

/** How long a stream that was ended gets to send what it has, in real time. */
export const FLUSH_MS = 100;
/** An HTTP/2 client that has all its answers, and neither closes nor sends anything for this long, has vanished. */
const VANISHED_MS = 1000;

/** What a connection tells its server. */
export interface ConnectionOwner {
  onAnswered(): void;
  /** The client left before the handler had ended its answer. */
  onAbandoned(exchange: Exchange): void;
  onClosed(connection: Connection): void;
}

/** One socket of a server, with the requests that are in flight on it. */
export class Connection {
  readonly socket: Socket;
  readonly #owner: ConnectionOwner;
  readonly #http1 = new Map<ServerResponse, Http1Exchange>();
  readonly #http2 = new Map<ServerHttp2Stream, Http2Exchange>();
  /** How much it had read when its last request was over. More means a new request, an upgrade or a handshake. */
  #bytesAtRest = 0;
  #isDraining = false;
  /** Whether an answer is to close the connection, so that no later request can have one. */
  #hasLastAnswer = false;
  #isClosed = false;
  session: Http2Session | undefined;
  /** Whether the whole socket is one long-lived stream, as after an upgrade. */
  isLongLived = false;

  constructor(socket: Socket, owner: ConnectionOwner) {
    this.socket = socket;
    this.#owner = owner;
    socket.once('close', () => this.#onClose());
  }

  get exchanges(): Exchange[] {
    return [...this.#http1.values(), ...this.#http2.values()];
  }

  /** Notes a request of HTTP/1, and says whether it can be answered. */
  admit(request: IncomingMessage, answer: ServerResponse): boolean {
    // A listener of `checkContinue` often passes its request on as a `request` event.
    if (this.#http1.has(answer)) return true;
    if (this.#hasLastAnswer) {
      // A socket that closes with unread input is reset, and the client could lose the earlier answer.
      request.resume();
      return false;
    }
    this.#http1.set(answer, new Http1Exchange(request, answer));
    if (this.#isDraining) this.#closeAfterLatestAnswer();
    const rest = (): void => {
      this.#http1.delete(answer);
      this.#bytesAtRest = this.socket.bytesRead;
      this.#owner.onAnswered();
    };
    answer.on('finish', () => (request.complete ? rest() : request.once('end', rest)));
    return true;
  }

  addStream(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
    const exchange = new Http2Exchange(stream, headers);
    this.#http2.set(stream, exchange);
    stream.once('close', () => {
      this.#http2.delete(stream);
      if (stream.aborted) this.#owner.onAbandoned(exchange);
      this.#leaveIfClosed();
    });
  }

  /** Notes that a stream's handler answers through Node's compatibility API. */
  addResponse(response: Http2ServerResponse): void {
    const exchange = this.#http2.get(response.stream);
    if (exchange) exchange.answer = response;
  }

  /** Tells the client to send no more requests. */
  drain(): void {
    this.#isDraining = true;
    this.#closeAfterLatestAnswer();
    // A closed session finishes its streams and refuses new ones. Those sent before the stop arrive ahead of the pong.
    const { session } = this;
    if (session && !session.destroyed) session.ping(() => session.close());
  }

  /** Call this when no client is likely to be sending a request. */
  closeIfIdle(): void {
    const { socket, session } = this;
    // It may not have answered the ping.
    session?.close();
    if (this.#http2.size > 0) return;
    const http1 = [...this.#http1.values()];
    const isIdle =
      http1.length > 0
        ? http1.every((exchange) => exchange.isUploadRefused)
        : socket.bytesRead === this.#bytesAtRest;
    if (isIdle && !this.isLongLived) socket.destroy();
    else if (session && socket.timeout !== VANISHED_MS)
      socket.setTimeout(VANISHED_MS, () => socket.destroy());
  }

  /** Ends its event streams cleanly, or closes it if it was upgraded. */
  endStreams(): void {
    if (this.isLongLived) return endThenDestroy(this.socket);
    for (const { answer, isLongLived } of this.exchanges) if (isLongLived) endThenDestroy(answer);
  }

  destroy(): void {
    this.socket.destroy();
    this.session?.destroy();
  }

  /** If that answer has begun, the next one is marked, or else the connection is closed when it is idle. */
  #closeAfterLatestAnswer(): void {
    const latest = [...this.#http1.values()].at(-1);
    if (latest && !latest.answer.headersSent) latest.isLast = this.#hasLastAnswer = true;
  }

  #onClose(): void {
    this.#isClosed = true;
    for (const [answer, exchange] of this.#http1) {
      if (!answer.writableEnded && !answer.destroyed) this.#owner.onAbandoned(exchange);
    }
    this.#http1.clear();
    this.#leaveIfClosed();
  }

  /** The streams of HTTP/2 close a moment after their socket. */
  #leaveIfClosed(): void {
    if (this.#isClosed && this.#http2.size === 0) this.#owner.onClosed(this);
  }
}

const ended = new WeakSet<Writable>();

function endThenDestroy(stream: Writable): void {
  if (ended.has(stream)) return;
  ended.add(stream);
  // The application does not know of the end yet, and its next write must not crash the process.
  stream.on('error', noop);
  stream.end();
  // Its client may not be reading.
  setTimeout(() => stream.destroy(), FLUSH_MS).unref();
}
