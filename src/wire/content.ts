// Between a value and a frame's body, by Content-Type and Content-Encoding.
import { isUtf8 } from 'node:buffer';
import { show } from '../../loops/internal.js';
import { ProtocolError } from '../errors.js';
import { BYTES_TYPE, type Frame, JSON_TYPE } from './frame.js';
import { tooLarge } from './framing.js';
import { parseGuarded } from './json-guard.js';
import type { Limits } from './limits.js';
import { toBuffer } from './message.js';
import { jsonSerializer, type Serializer, v8Serializer } from './serializers.js';

/** Smaller bodies gain less from compression than it costs. */
const COMPRESS_FROM = 1024;

/** A Content-Type without its parameters. */
export function mediaType(contentType: string): string {
  return contentType.split(';', 1)[0]!.trim().toLowerCase();
}

const isJson = (media: string): boolean => media === JSON_TYPE || media.endsWith('+json');

/** Gives bytes with the same content, which the sender of `bytes` cannot change. */
export type CopyBytes = (bytes: Buffer) => Buffer;

const copyToNewBuffer: CopyBytes = (bytes) => Buffer.from(bytes);

/** Sets a frame's body, and its type unless the sender gave one. Bytes are copied, since senders reuse them. */
export function encodeContent(
  frame: Frame,
  value: unknown,
  serializer: Serializer,
  copy = copyToNewBuffer,
): void {
  if (value === undefined) return;
  const isPlain = serializer === jsonSerializer;
  const isBytes = ArrayBuffer.isView(value) || value instanceof ArrayBuffer;
  if (isBytes && (isPlain || value instanceof Uint8Array)) {
    frame.body = copy(value instanceof ArrayBuffer ? Buffer.from(value) : toBuffer(value));
    frame.type ??= BYTES_TYPE;
  } else if (frame.type !== undefined && typeof value === 'string' && !isJson(mediaType(frame.type))) {
    frame.body = value;
  } else {
    const body = serializer.encode(value);
    if (typeof body !== 'string' && !(body instanceof Uint8Array)) {
      throw new TypeError(`the serializer gave ${show(body)} in place of text or bytes`);
    }
    // A serializer of the user's own may write every body into the same buffer.
    if (typeof body === 'string') frame.body = body;
    else frame.body = serializer === v8Serializer ? toBuffer(body) : Buffer.from(body);
    frame.type ??= serializer.contentType;
  }
}

export function compress(frame: Frame, limits: Limits): void {
  if (frame.body.length < COMPRESS_FROM || frame.header('content-encoding') !== undefined) return;
  const bytes = toBuffer(frame.body);
  if (bytes.length > limits.messageBytes) throw tooLarge('The body', bytes.length, limits, 'messageBytes');
  // In step with the sender, so that messages keep their order, and at the fastest level since that blocks.
  const packed = process.getBuiltinModule('node:zlib').gzipSync(bytes, { level: 1 });
  if (packed.length < bytes.length) frame.add('Content-Encoding', 'gzip').body = packed;
}

/**
 * Throws `ProtocolError` for a body that inflates past the limit, and another error for one that is malformed.
 * JSON that is not trusted must keep to `limits.jsonDepth` and fit in the heap.
 */
export function decodeContent(
  frame: Frame,
  serializer: Serializer,
  limits: Required<Limits>,
  isTrusted = false,
): unknown {
  const { type } = frame;
  const body = frame.extra ? inflate(frame, limits) : frame.body;
  const isPlain = serializer === jsonSerializer;
  if (type === JSON_TYPE && isPlain && typeof body === 'string' && body !== '')
    return isTrusted ? JSON.parse(body) : parseGuarded(body, limits.jsonDepth);

  const bytes = toBuffer(body);
  if (type === undefined || type === '')
    return bytes.length === 0 ? undefined : isUtf8(bytes) ? bytes.toString() : bytes;
  const media = type === JSON_TYPE || type === BYTES_TYPE ? type : mediaType(type);
  if (!isPlain && media === mediaType(serializer.contentType)) return serializer.decode(bytes);
  if (isJson(media)) {
    const text = toText(bytes, type);
    if (text.trim() === '') return undefined;
    return isTrusted ? JSON.parse(text) : parseGuarded(text, limits.jsonDepth);
  }
  if (media === v8Serializer.contentType) throw new Error('this peer is not configured with v8Serializer');
  return media.startsWith('text/') ? toText(bytes, type) : bytes;
}

function inflate(frame: Frame, limits: Limits): string | Buffer {
  const encoding = frame.header('content-encoding')?.toLowerCase();
  if (encoding === undefined || encoding === 'identity') return frame.body;
  if (encoding !== 'gzip')
    throw new Error(`the Content-Encoding ${show(encoding)} is not supported, only gzip is`);
  try {
    const maxOutputLength = Math.min(limits.messageBytes, 2 ** 32);
    return process.getBuiltinModule('node:zlib').gunzipSync(frame.body, { maxOutputLength });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_BUFFER_TOO_LARGE') throw error;
    throw new ProtocolError(
      `A gzip body inflates to more than limits.messageBytes of ${limits.messageBytes}.`,
    );
  }
}

/** Without a byte-order mark. */
function toText(bytes: Buffer, type: string): string {
  const charset = type === JSON_TYPE ? undefined : /;\s*charset\s*=\s*"?([^";\s]+)/i.exec(type)?.[1];
  if (charset === undefined || /^utf-?8$/i.test(charset)) {
    if (!isUtf8(bytes)) throw new Error('the body is not UTF-8, and its Content-Type names no other charset');
    const text = bytes.toString();
    return text.charCodeAt(0) === 0xfeff ? text.slice(1) : text;
  }
  try {
    const label = /^utf-16$/i.test(charset) && bytes[0] === 0xfe ? 'utf-16be' : charset;
    const decoder = new TextDecoder(label, { fatal: true });
    // As a stream, since the one-shot path of some Node versions reads windows-1252 as Latin-1.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    throw new Error(`the body cannot be read in the charset ${show(charset)}`);
  }
}
