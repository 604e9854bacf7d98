import { requireOptions } from '../../loops/internal.js';
import type { HeadersInput } from '../wire/headers.js';
import { type CallSettings, type Encoder, toCallSettings } from './callee.js';
import { nameOfInstance, requireName } from './codec.js';
import { REQUEST_OPTIONS } from './option-names.js';
import { traceCall, tracing } from './tracing.js';
import type { RequestOptions } from './types.js';

/** A session or a pool, as far as the checks of a request need one. */
export interface RequestTarget {
  readonly codec: Pick<Encoder, 'settings'>;
  readonly link?: { readonly address?: string };
}

/** Checks the arguments of `request`, and has `send` make the call, traced if tracing is on. It never throws. */
export function makeRequest<T extends RequestTarget>(
  what: unknown,
  value: unknown,
  options: RequestOptions | undefined,
  target: T,
  send: (
    target: T,
    name: string,
    value: unknown,
    headers: HeadersInput | undefined,
    settings: CallSettings,
  ) => Promise<unknown>,
): Promise<unknown> {
  try {
    if (typeof what !== 'string')
      [what, value, options] = [nameOfInstance(what), what, value as RequestOptions];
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
