// A call on the wire: the class is `Service.method`, and the body is the list of arguments.
import { LoopwireError, RetryLater } from '../../loops/index.js';
import { show } from '../../loops/internal.js';
import type { Encoder } from '../session/sending/callee.js';
import { failedReplyOf, FaultError } from '../session/values/remote-errors.js';
import { isStreamable } from '../session/streams/streamable.js';
import type { Frame } from '../wire/frame.js';
import type { HeadersInput } from '../wire/headers.js';
import { jsonSerializer } from '../wire/serializers.js';
import { Redirect } from './errors.js';

/** The places of arguments that are `undefined`, which JSON would turn into `null`. */
const UNDEFINED_HEADER = 'Loopwire-Undefined';
/** On a refusal: milliseconds to wait, or the address to call. */
const RETRY_HEADER = 'Loopwire-Retry-After';
const REDIRECT_HEADER = 'Loopwire-Redirect';

const isBytes = (value: unknown): boolean => ArrayBuffer.isView(value) || value instanceof ArrayBuffer;

const isPlainArgument = (value: unknown): boolean =>
  value !== undefined && typeof value !== 'function' && !isStreamable(value);

/** The request for a call. Arguments that are left out arrive as `undefined`. */
export function encodeCall(
  encoder: Encoder,
  name: string,
  args: readonly unknown[],
  headers: HeadersInput | undefined,
): Frame {
  const encode = (list: readonly unknown[]): Frame => encoder.encode(name, list, headers);
  if (encoder.settings.serializer === jsonSerializer && args.some(isBytes)) {
    const message = 'Bytes cannot be an argument in JSON. Give both sides v8Serializer, or send base64 text.';
    throw new LoopwireError('ERR_ENCODE', message);
  }
  if (args.every(isPlainArgument)) return encode(args);
  if (args.some(isStreamable))
    throw new LoopwireError('ERR_ENCODE', 'Only one argument of a call can be an upload.');
  if (args.some((value) => typeof value === 'function')) {
    throw new LoopwireError(
      'ERR_ENCODE',
      'A function cannot be an argument. To call back, use progress or an event.',
    );
  }
  const given = args.slice(0, args.findLastIndex((value) => value !== undefined) + 1);
  const gaps = [...given.keys()].filter((index) => given[index] === undefined);
  return gaps.length === 0 ? encode(given) : encode(given).add(UNDEFINED_HEADER, gaps.join(','));
}

export function decodeArguments(frame: Frame, body: unknown = []): unknown[] {
  if (!Array.isArray(body)) {
    const message = `The body of ${show(frame.name)} must be a list of arguments, not ${show(body)}.`;
    throw new FaultError('undecodable', 'ERR_DECODE', message);
  }
  const header = frame.header('loopwire-undefined');
  if (header === undefined) return body;
  const gaps = new Set(header.split(',').map(Number));
  return body.map((value: unknown, index) => (gaps.has(index) ? undefined : value));
}

/** What the server throws in place of an error of a method or an interceptor. */
export function encodeSteering(error: unknown): unknown {
  if (!(error instanceof RetryLater || error instanceof Redirect)) return error;
  const header = error instanceof Redirect ? REDIRECT_HEADER : RETRY_HEADER;
  const value = error instanceof Redirect ? error.address : String(error.delay);
  return new FaultError('refused', error.code, error.message, [[header, value]]);
}

/** The `RetryLater` or `Redirect` that a failed reply stands for. Throws if it is malformed. */
export function decodeSteering(error: unknown): RetryLater | Redirect | undefined {
  const reply = failedReplyOf(error);
  if (reply?.fault !== 'refused') return undefined;
  const address = reply.frame.header('loopwire-redirect');
  const wait = reply.frame.header('loopwire-retry-after');
  if (address !== undefined) return new Redirect(address);
  return wait === undefined ? undefined : new RetryLater(Number(wait));
}
