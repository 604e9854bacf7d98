// `call`: one request to any peer that speaks the Interop protocol.
import { isUtf8 } from 'node:buffer';
import { once } from 'node:events';
import { stderr, stdin, stdout } from 'node:process';
import { addAbortSignal } from 'node:stream';
import { show } from '../../loops/internal.js';
import { requireName } from '../session/values/codec.js';
import { decodeError } from '../session/values/remote-errors.js';
import { decodeContent, mediaType } from '../wire/content.js';
import { BYTES_TYPE, Frame, JSON_TYPE } from '../wire/frame.js';
import { MessageHeaders } from '../wire/headers.js';
import { interopFraming } from '../wire/framings/interop-framing.js';
import { toLimits } from '../wire/limits.js';
import { Message } from '../wire/message.js';
import { ITEM } from '../wire/protocol.js';
import { jsonSerializer } from '../wire/serializers.js';
import { asUsage, type Invocation, UsageError } from './arguments.js';
import { requireJson } from './json.js';
import { withSession } from './remote.js';
import { replyFrames } from './reply-frames.js';
import { jsonLine, oneLine, safeLines } from './text.js';

const LIMITS = toLimits(undefined);
const PREVIEW_BYTES = 32;
const isJson = (type = ''): boolean => /^application\/json$|\+json$/.test(mediaType(type));

export async function call(given: Invocation): Promise<void> {
  const { words, options, signal } = given;
  const [name, body] = words.slice(options.exec === undefined ? 1 : 0);
  const headers = readHeaders(
    asUsage(() => requireName(name)),
    options.header ?? [],
  );
  let content: string | Buffer = body === '-' ? await readInput(signal.signal) : (body ?? '');
  // A body with its own Content-Type is sent as it is. Any other must be JSON.
  if (body !== undefined && !headers.has('Content-Type')) {
    content = requireJson(textOf(content), `For another kind of body, give --header 'Content-Type: ...'.`);
    headers.set('Content-Type', JSON_TYPE);
  }
  const onProgress = (value: unknown): void => {
    const isText = typeof value === 'string' && !options.json;
    if (value !== undefined) stderr.write(isText ? `${oneLine(value)}\n` : jsonLine(toJson(value)));
  };
  await withSession(given, (session) =>
    print(replyFrames(session, new Message(headers, content), { signal, onProgress }), given),
  );
}

/**
 * Takes the next item only when stdout has room. A plain reply cannot be told from a stream of one item, and must
 * reach a pipe unchanged, so text gets its line end only once a second item has come. Bytes never get one.
 */
async function print(frames: AsyncIterable<Frame>, { options, signal }: Invocation): Promise<void> {
  let isFirst = true;
  let owedLineEnd = '';
  for await (const frame of frames) {
    const failure = decodeError(frame);
    if (failure) throw failure;
    const isText = frame.type === undefined || mediaType(frame.type).startsWith('text/');
    const output = present(frame, options.json === true);
    const lineEnd = isText && !output.slice(-1).includes('\n') ? '\n' : '';
    for (const part of [owedLineEnd, output, isFirst ? '' : lineEnd]) if (part.length > 0) stdout.write(part);
    owedLineEnd = isFirst ? lineEnd : '';
    isFirst = false;
    if (stdout.writableNeedDrain) await once(stdout, 'drain', { signal: signal.signal });
  }
}

function readHeaders(name: string, lines: readonly string[]): MessageHeaders {
  const headers = new MessageHeaders({ 'Interop-Rpc-Class': name });
  for (const line of lines) {
    const [, key, value] = /^\s*([^\s:]+)\s*:(.*)$/s.exec(line) ?? [];
    if (!key) throw new UsageError(`A header is written 'Name: value', not ${show(line)}.`);
    if (/^(interop-rpc-class|content-length|loopwire-stream)$/i.test(key))
      throw new UsageError(`The command sets ${key} itself.`);
    headers.append(key, value!.trim());
  }
  // Refuses what could not be sent, before anything is started.
  asUsage(() => interopFraming.encode(Frame.from(headers, ''), LIMITS));
  return headers;
}

async function readInput(signal: AbortSignal): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of addAbortSignal(signal, stdin) as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > LIMITS.messageBytes)
      throw new Error(
        `The input is over ${LIMITS.messageBytes / 2 ** 20} MiB, the most that a message holds.`,
      );
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Decodes UTF-8, or UTF-16 with a byte-order mark, which Windows writes. */
function textOf(content: string | Buffer): string {
  if (typeof content === 'string') return content;
  const mark = content.toString('hex', 0, 2);
  const encoding = mark === 'fffe' ? 'utf-16le' : mark === 'feff' ? 'utf-16be' : 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(content);
  } catch {
    throw new UsageError(
      `The input is not UTF-8. To send bytes, give --header 'Content-Type: ${BYTES_TYPE}'.`,
    );
  }
}

const toJson = (value: unknown): unknown =>
  value instanceof Uint8Array ? { base64: Buffer.from(value).toString('base64') } : (value ?? null);

/** A pipe gets the bytes as they came. JSON is never parsed and written again, which would round large numbers. */
function present(frame: Frame, wantsJson: boolean): string | Buffer {
  const isJsonReply = isJson(frame.type);
  if (wantsJson && !isJsonReply) return jsonLine(toJson(decodeContent(frame, jsonSerializer, LIMITS)));
  const bytes = decodeContent(Object.assign(frame, { type: BYTES_TYPE }), jsonSerializer, LIMITS) as Buffer;
  if (!stdout.isTTY && !isJsonReply) return bytes;
  if (bytes.length === 0) return wantsJson ? jsonLine(null) : '';
  if (isUtf8(bytes)) {
    // In JSON a line break can only be space between values, so an item stays the same on one line.
    const text =
      isJsonReply && frame.name === ITEM ? bytes.toString().replace(/[\r\n]+/g, '') : bytes.toString();
    return (stdout.isTTY ? safeLines(text) : text).replace(/(?<!\n)$/, '\n');
  }
  if (!stdout.isTTY) return bytes;
  const start = bytes.toString('hex', 0, PREVIEW_BYTES) + (bytes.length > PREVIEW_BYTES ? '...' : '');
  return `${bytes.length} bytes that are not text (${start}). Redirect stdout to keep them.\n`;
}
