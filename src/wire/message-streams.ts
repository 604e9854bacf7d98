// The Interop protocol over Node's streams, to the letter and with no RPC.
import type { Readable, Writable } from 'node:stream';
import type { SignalOptions } from '../../loops/index.js';
import { invalidArgument, noop } from '../../loops/internal.js';
import { requireFewHeaders } from './framing.js';
import { encodeBody, headerLine } from './framings/interop-framing.js';
import { HeadReader } from './framings/interop-head.js';
import { InteropParser } from './framings/interop-parser.js';
import { type Limits, toLimits } from './limits.js';
import { MessagePipe } from './message-pipe.js';
import { Message, requireMessage, toBuffer } from './message.js';

/** The options of `MessageReader` and `MessageWriter`. */
export interface MessageStreamOptions {
  readonly limits?: Partial<Pick<Limits, 'messageBytes' | 'headerBytes' | 'headerCount'>>;
}

/** Reads messages from a stream, no more than one ahead of its caller. It never closes the stream. */
export class MessageReader implements AsyncIterable<Message> {
  readonly #pipe = new MessagePipe();

  constructor(readable: Readable, options: MessageStreamOptions = {}) {
    if (typeof readable?.iterator !== 'function' || readable.readableEncoding)
      throw invalidArgument('A MessageReader takes a Node Readable of bytes, without setEncoding().');
    this.#pump(readable, toLimits(options.limits)).then(
      () => this.#pipe.close(),
      (error: Error) => this.#pipe.close(error),
    );
  }

  /**
   * The next message, or `undefined` at the end. Rejects with the stream's error or a `ProtocolError`, once the
   * messages before that have been read. A cancelled read takes nothing.
   */
  read(options?: SignalOptions): Promise<Message | undefined> {
    return this.#pipe.read(options);
  }

  /** Leaving the loop early loses nothing: another loop goes on from there. */
  [Symbol.asyncIterator](): AsyncIterator<Message> {
    return this.#pipe[Symbol.asyncIterator]();
  }

  async #pump(readable: Readable, limits: Limits): Promise<void> {
    const written: Promise<void>[] = [];
    const parser = new InteropParser({
      head: new HeadReader(),
      limits,
      normalises: false,
      onMessage: (headers, body) => written.push(this.#pipe.write(new Message(headers, body))),
    });
    for await (const chunk of readable.iterator({ destroyOnReturn: false })) {
      const bytes = toBuffer(chunk as string | Uint8Array);
      for (let offset = 0; offset < bytes.length;) {
        offset = parser.step(bytes, offset);
        if (written.length > 0) await written.pop();
      }
    }
    parser.end();
  }
}

/** Writes messages to a stream, each whole and in the order of the calls. It never closes the stream. */
export class MessageWriter {
  readonly #writable: Writable;
  readonly #limits: Limits;

  constructor(writable: Writable, options: MessageStreamOptions = {}) {
    if (typeof writable?.cork !== 'function') throw invalidArgument('A MessageWriter takes a Node Writable.');
    this.#limits = toLimits(options.limits);
    // The stream's errors reach the caller through write().
    this.#writable = writable.on('error', noop);
  }

  /** Sets Content-Length itself. Resolves when the stream has taken the message, and rejects if it fails first. */
  write(message: Message): Promise<void> {
    return new Promise((resolve, reject) => {
      const writable = this.#writable;
      const headers = [...requireMessage(message).headers].filter(
        ([name]) => !/^content-length$/i.test(name),
      );
      requireFewHeaders(headers.length + 1, this.#limits);
      const lines = headers.map(([name, value]) => headerLine(name, value)).join('');
      const parts = [encodeBody(lines, Buffer.from(message.body), this.#limits)].flat();
      const last = parts.pop();
      writable.cork();
      for (const part of parts) writable.write(part);
      writable.write(last, (error) => (error ? reject(writable.errored ?? error) : resolve()));
      writable.uncork();
    });
  }
}
