import { isUtf8 } from 'node:buffer';
import { StringDecoder } from 'node:string_decoder';
import { messageOf, show } from '../../../loops/internal.js';
import { ProtocolError } from '../../errors.js';
import { ByteBuffer } from '../byte-buffer.js';
import type { Frame } from '../frame.js';
import { type FrameDecoder, type FrameSink, type Framing, requireFewHeaders, tooLarge } from '../framing.js';
import { parseGuarded } from '../json-guard.js';
import type { Limits } from '../limits.js';
import { fromPayload, toPayload } from './stream-ipc-messages.js';

/** Not valid UTF-8, so text never holds it. No part of it is also its beginning. */
const MAGIC = Buffer.from([0xf3, 0x4a, 0x9d, 0xe2]);
const HEAD_BYTES = 8;

function encode(frame: Frame, limits: Limits): (string | Buffer)[] {
  requireFewHeaders(frame.extra?.length ?? 0, limits);
  const json = JSON.stringify(toPayload(frame));
  const length = Buffer.byteLength(json);
  if (length > limits.messageBytes) throw tooLarge('The message', length, limits, 'messageBytes');
  const head = Buffer.concat([MAGIC], HEAD_BYTES);
  head.writeUInt32BE(length, MAGIC.length);
  return [head, json];
}

class StreamIpcDecoder implements FrameDecoder {
  readonly #sink: FrameSink;
  readonly #limits: Limits;
  readonly #isStrict: boolean;
  readonly #text = new StringDecoder();
  readonly #payload = new ByteBuffer();
  /** How much of the magic bytes and the length has been read. */
  #headBytes = 0;
  #length = 0;

  constructor(sink: FrameSink, limits: Limits, isStrict: boolean) {
    this.#sink = sink;
    this.#limits = limits;
    this.#isStrict = isStrict;
  }

  get heldBytes(): number {
    return this.#headBytes + this.#payload.length;
  }

  discard(): void {
    this.#payload.take();
    this.#headBytes = 0;
  }

  push(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      if (this.#headBytes < MAGIC.length) at = this.#seek(chunk, at);
      else if (this.#headBytes < HEAD_BYTES) this.#readLength(chunk[at++]!);
      if (this.#headBytes === HEAD_BYTES) at = this.#readPayload(chunk, at);
    }
  }

  end(): void {
    if (this.#headBytes >= (this.#isStrict ? 1 : MAGIC.length))
      throw new ProtocolError('The input ended inside a frame.');
    this.#print(this.#text.end(MAGIC.subarray(0, this.#headBytes)));
  }

  /** Reads one of the magic bytes, or the text before the next that could be one. */
  #seek(chunk: Buffer, at: number): number {
    if (chunk[at] === MAGIC[this.#headBytes]) {
      if (++this.#headBytes === MAGIC.length) this.#print(this.#text.end());
      return at + 1;
    }
    if (this.#isStrict) {
      const got = show(chunk.toString('utf8', at, at + 40));
      throw new ProtocolError(
        `Expected a stream-ipc frame, got ${got}. Both sides must use the same framing.`,
      );
    }
    const found = chunk.indexOf(MAGIC[0]!, at);
    const end = found < 0 ? chunk.length : found;
    this.#print(
      this.#text.write(Buffer.concat([MAGIC.subarray(0, this.#headBytes), chunk.subarray(at, end)])),
    );
    this.#headBytes = 0;
    return end;
  }

  #readLength(byte: number): void {
    const { messageBytes } = this.#limits;
    this.#length = this.#length * 256 + byte;
    if (++this.#headBytes < HEAD_BYTES || this.#length <= messageBytes) return;
    throw new ProtocolError(
      `A frame of ${this.#length} bytes is over limits.messageBytes of ${messageBytes}.`,
    );
  }

  #readPayload(chunk: Buffer, at: number): number {
    const end = at + this.#length - this.#payload.length;
    if (end > chunk.length) {
      this.#payload.appendTowards(this.#length, chunk, at);
      return chunk.length;
    }
    this.#headBytes = this.#length = 0;
    this.#sink.onFrame(parse(this.#payload.takeWith(chunk, at, end), this.#limits));
    return end;
  }

  #print(text: string): void {
    if (text) this.#sink.onText(text);
  }
}

function parse(payload: Buffer, { jsonDepth = Infinity, headerCount = Infinity }: Limits): Frame {
  if (/^O:\d+:"/.test(payload.toString('latin1', 0, 16)))
    throw new ProtocolError("A frame is in PHP's own format. Give the PHP peer a JsonMessageSerializer.");
  try {
    if (!isUtf8(payload)) throw new Error('it is not UTF-8');
    const frame = fromPayload(parseGuarded(payload.toString(), jsonDepth));
    if ((frame.extra?.length ?? 0) <= headerCount) return frame;
    throw new Error(`it has more headers than limits.headerCount of ${headerCount}`);
  } catch (cause) {
    const why =
      cause instanceof SyntaxError
        ? `${show(payload.toString('utf8', 0, 200))} is not JSON`
        : messageOf(cause);
    throw new ProtocolError(`Cannot read a stream-ipc frame: ${why}.`, { cause });
  }
}

/**
 * The framing of the PHP library riki137/stream-ipc with its JSON serializer. A message's name is its PHP class
 * and its value is that object's properties. `LogMessage` is ours, and `ErrorMessage` is a `RemoteError`.
 */
export const streamIpcFraming: Framing = {
  name: 'stream-ipc',
  silenceHint:
    'It has sent no message at all. A PHP peer on its default serializer ignores what it cannot read: ' +
    'create it with new NativeIpcPeer(new JsonMessageSerializer()).',
  encode,
  createDecoder: (sink, limits, isStrict) => new StreamIpcDecoder(sink, limits, isStrict),
};
