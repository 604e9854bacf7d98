import { requireOptions } from '../../../loops/internal.js';
import type { HeadersInput } from '../../wire/headers.js';
import { type CallSettings, type Encoder, toCallSettings } from './callee.js';
import { nameOfInstance, requireName } from '../values/codec.js';
import { REQUEST_OPTIONS } from '../option-names.js';
import { CallStreams } from '../streams/call-streams.js';
import { isStreamable } from '../streams/source.js';
import { callWithUpload, type StreamingCall, streamOf } from '../streams/streaming-call.js';
import { traceCall, tracing } from '../tracing.js';
import type { RequestOptions } from '../types.js';

/** A session or a pool, as far as the checks of a request need one. */
export interface RequestTarget {
  readonly codec: Pick<Encoder, 'settings'>;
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
  const upload = isStreamable(value) ? value : undefined;
  return {
    name,
    address: target.link?.address,
    headers: options?.headers,
    settings: toCallSettings(options, target.codec.settings.timeoutMs),
    streams: new CallStreams(upload),
    send: (headers, settings) => send(target, name, upload ? undefined : value, headers, settings),
  };
}
