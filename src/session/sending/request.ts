import { requireOptions } from '../../../loops/internal.js';
import { type HeadersInput, MessageHeaders } from '../../wire/headers.js';
import { type CallSettings, type Encoder, toCallSettings } from './callee.js';
import { nameOfInstance, requireName } from '../values/codec.js';
import { EncodedValue } from '../values/encoded-value.js';
import { REQUEST_OPTIONS } from '../option-names.js';
import { CallStreams } from '../streams/call-streams.js';
import { isStreamable } from '../streams/streamable.js';
import { callWithUpload, type StreamingCall, streamOf } from '../streams/streaming-call.js';
import { traceCall, tracing } from '../tracing.js';
import type { RequestOptions } from '../types.js';

/** A session or a pool, as far as the checks of a request need one. */
export interface RequestTarget {
  readonly codec: Encoder;
  readonly link?: { readonly address?: string };
}

/** Sends one request to a target, and gives its reply. */
type Send<T> = (
  target: T,
  name: string,
  value: unknown,
  headers: HeadersInput | undefined,
  settings: CallSettings,
) => Promise<unknown>;

/** Checks the arguments of `request`, and has `send` make the call. It never throws. */
export function makeRequest<T extends RequestTarget>(
  what: unknown,
  value: unknown,
  options: RequestOptions | undefined,
  target: T,
  send: Send<T>,
): Promise<unknown> {
  try {
    if (typeof what !== 'string')
      [what, value, options] = [nameOfInstance(what), what, value as RequestOptions];
    if (isStreamable(value))
      return callWithUpload(toStreamingCall('request', what, value, options, target, send));
    if (options !== undefined) requireOptions(options, 'request(name, value, options)', REQUEST_OPTIONS);
    const name = requireName(what);
    const settings = toCallSettings(options, target.codec.settings.timeoutMs);
    if (!tracing.tracer) return send(target, name, value, options?.headers, settings);
    return traceCall(name, target.link?.address, options?.headers, (headers) =>
      send(target, name, value, headers, settings),
    );
  } catch (error) {
    return Promise.reject(error);
  }
}

/** Checks the arguments of `stream`, and gives the items. It throws for bad arguments. */
export function makeStream<T extends RequestTarget>(
  what: unknown,
  value: unknown,
  options: RequestOptions | undefined,
  target: T,
  send: Send<T>,
): AsyncIterableIterator<unknown> {
  if (typeof what !== 'string')
    [what, value, options] = [nameOfInstance(what), what, value as RequestOptions];
  return streamOf(toStreamingCall('stream', what, value, options, target, send));
}

function toStreamingCall<T extends RequestTarget>(
  method: string,
  what: unknown,
  value: unknown,
  options: RequestOptions | undefined,
  target: T,
  send: Send<T>,
): StreamingCall {
  if (options !== undefined) requireOptions(options, `${method}(name, value, options)`, REQUEST_OPTIONS);
  const name = requireName(what);
  const { codec } = target;
  const settings = toCallSettings(options, codec.settings.timeoutMs);
  // A stream's request is sent only once the first item is asked for.
  const headers = new MessageHeaders(options?.headers);
  const upload = isStreamable(value) ? { items: value, name, codec } : undefined;
  const encoded = upload ? undefined : new EncodedValue(() => codec.encode(name, value, headers));
  return {
    name,
    address: target.link?.address,
    headers,
    settings,
    streams: new CallStreams(upload),
    send: (allHeaders, allSettings) => send(target, name, encoded, allHeaders, allSettings),
  };
}
