// One request and its answer, in either version of HTTP.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Writable } from 'node:stream';
import { intercept } from './intercept.js';

type Header = [name: string, value: unknown];

export abstract class Exchange {
  /** What the handler writes to and ends. */
  abstract readonly answer: Writable;
  abstract readonly method: string | undefined;
  abstract readonly url: string | undefined;

  /** The headers of the answer, once it has begun. */
  protected abstract get sentHeaders(): Header[] | undefined;

  /** Whether it is an event stream or a tunnel, neither of which ends by itself. */
  get isLongLived(): boolean {
    const type = this.sentHeaders?.findLast(isNamed('content-type'))?.[1];
    return this.method === 'CONNECT' || /^\s*text\/event-stream\b/i.test(String(type));
  }

  /** Whether the answer has begun and gives no length, so that it may be endless. */
  get isOpenEnded(): boolean {
    return this.sentHeaders?.some(isNamed('content-length')) === false;
  }

  /** The method and the path. The query is left out, since it may hold a secret. */
  toString(): string {
    return `${this.method} ${this.url?.split('?')[0]}`;
  }
}

export class Http1Exchange extends Exchange {
  readonly request: IncomingMessage;
  readonly answer: ServerResponse;
  readonly method: string | undefined;
  readonly url: string | undefined;
  /** What was given to `writeHead`, which `getHeaders()` may not show. */
  #givenHeaders: unknown;
  /** Whether the answer tells the client not to use the connection again. Node then closes it. */
  isLast = false;

  constructor(request: IncomingMessage, answer: ServerResponse) {
    super();
    this.request = request;
    this.answer = answer;
    this.method = request.method;
    this.url = request.url;
    intercept(answer, 'writeHead', (args, proceed) => {
      const hasStatusMessage = typeof args[1] === 'string' || Boolean(args[2]);
      const position = hasStatusMessage ? 2 : 1;
      if (this.isLast) args[position] = withConnectionClose(args[position]);
      this.#givenHeaders = args[position];
      return proceed();
    });
  }

  /** Whether the answer has been sent, and the handler has stopped reading the request for good. */
  get isUploadRefused(): boolean {
    const { request, answer } = this;
    const hasReader = request.listenerCount('data') + request.listenerCount('readable') > 0;
    return answer.writableFinished && request.isPaused() && (answer.statusCode >= 400 || !hasReader);
  }

  protected get sentHeaders(): Header[] | undefined {
    if (!this.answer.headersSent) return undefined;
    return [...toHeaders(this.answer.getHeaders()), ...toHeaders(this.#givenHeaders)];
  }
}

export class Http2Exchange extends Exchange {
  readonly #stream: ServerHttp2Stream;
  /** The stream, until Node's compatibility API has made a response of it. */
  answer: Writable;
  readonly method: string | undefined;
  readonly url: string | undefined;

  constructor(stream: ServerHttp2Stream, headers: IncomingHttpHeaders) {
    super();
    this.answer = this.#stream = stream;
    this.method = headers[':method'];
    this.url = headers[':path'];
  }

  protected get sentHeaders(): Header[] | undefined {
    return this.#stream.headersSent ? toHeaders(this.#stream.sentHeaders) : undefined;
  }
}

const isNamed =
  (wanted: string) =>
  ([name]: Header): boolean =>
    String(name).toLowerCase() === wanted;

/** Node takes headers as an object, as a list of pairs, or as one list of names and values in turn. */
function toHeaders(given: unknown): Header[] {
  if (!Array.isArray(given)) return Object.entries(given ?? {});
  if (Array.isArray(given[0])) return given as Header[];
  return given.flatMap((name: string, index): Header[] =>
    index % 2 === 0 ? [[name, given[index + 1]]] : [],
  );
}

/**
 * Replaces any `Connection` header, such as the `keep-alive` that a proxy copies from its upstream. A list stays a
 * list, since only that can repeat a header.
 */
function withConnectionClose(given: unknown): unknown {
  const isConnection = isNamed('connection');
  const headers = toHeaders(given).filter((header) => !isConnection(header));
  headers.push(['Connection', 'close']);
  return Array.isArray(given) ? headers.flat() : Object.fromEntries(headers);
}
