// Spans and metrics of calls, by OpenTelemetry's RPC conventions.
import * as api from '@opentelemetry/api';
import { noop } from '../../loops/internal.js';
import type { Traced, TracedHandler, Tracer } from '../session/tracing.js';
import { parseAddress } from '../transport/address.js';
import { findHeader, type Header } from '../wire/headers.js';
import { Labels, OTHER } from './labels.js';
import type { Recorder } from './recorder.js';

const SYSTEM = 'loopwire';
const MAX_METHODS = 200;
const MAX_ADDRESSES = 50;
/** The other side chooses the name of a request, and could make it very long. */
const MAX_ORIGINAL_CHARS = 256;

const UNTRACED = { headers: {}, end: noop, run: <T>(step: () => T): T => step() };

const HEADER_GETTER: api.TextMapGetter<readonly Header[]> = {
  get: (headers, name) => findHeader(headers, name.toLowerCase()),
  // Jaeger sends each entry of baggage as a header of its own, whose name has the entry's key in its own case.
  keys: (headers) => [...new Set(headers.map(([name]) => name))],
};

export class CallTelemetry implements Tracer {
  readonly #recorder: Recorder;
  readonly #sentMethods = new Labels(MAX_METHODS);
  readonly #servedMethods = new Labels(MAX_METHODS);
  readonly #addresses = new Labels(MAX_ADDRESSES);

  constructor(recorder: Recorder) {
    this.#recorder = recorder;
  }

  startCall(name: string, address: string | undefined): Traced & { headers: Record<string, string> } {
    const start = (): Traced & { headers: Record<string, string> } => {
      const attributes = { 'rpc.method': this.#sentMethods.admit(name), ...this.#serverAt(address) };
      const { context, end } = this.#start(api.SpanKind.CLIENT, name, attributes, api.context.active());
      const headers: Record<string, string> = {};
      api.propagation.inject(context, headers);
      return { headers, end };
    };
    return this.#recorder.guard(start) ?? UNTRACED;
  }

  startHandler(name: string, isKnown: boolean, headers: readonly Header[]): TracedHandler {
    const start = (): TracedHandler => {
      // The active context is that of whatever opened the session, which has nothing to do with this call.
      const parent = api.propagation.extract(api.ROOT_CONTEXT, headers, HEADER_GETTER);
      const attributes = { 'rpc.method': isKnown ? this.#servedMethods.admit(name) : OTHER };
      const { context, end } = this.#start(api.SpanKind.SERVER, name, attributes, parent);
      return { run: (step) => api.context.with(context, step), end };
    };
    return this.#recorder.guard(start) ?? UNTRACED;
  }

  #start(
    kind: api.SpanKind,
    name: string,
    own: api.Attributes & { 'rpc.method': string },
    parent: api.Context,
  ): { context: api.Context; end: Traced['end'] } {
    const recorder = this.#recorder;
    const isServer = kind === api.SpanKind.SERVER;
    const isOther = own['rpc.method'] === OTHER;
    const shared = { 'rpc.system.name': SYSTEM, ...own };
    const attributes = isOther
      ? { ...shared, 'rpc.method_original': name.slice(0, MAX_ORIGINAL_CHARS) }
      : shared;
    const span = recorder.tracer.startSpan(isOther ? SYSTEM : name, { kind, attributes }, parent);
    const context = api.trace.setSpan(parent, span);
    const { serverDuration, clientDuration } = recorder.instruments();
    const began = performance.now();
    const end: Traced['end'] = (failure) =>
      recorder.guard(() => {
        const labels = failure ? { ...shared, ...recorder.fail(span, failure.error) } : shared;
        (isServer ? serverDuration : clientDuration).record(
          (performance.now() - began) / 1000,
          labels,
          context,
        );
        // An exception is recorded once, on the side that has its stack.
        if (isServer && failure?.error instanceof Error) span.recordException(failure.error);
        span.end();
      });
    return { context, end };
  }

  #serverAt(text: string | undefined): api.Attributes {
    if (text === undefined) return {};
    if (this.#addresses.admit(text) === OTHER) return { 'server.address': OTHER };
    const address = parseAddress(text);
    if (address.kind === 'unix') return { 'server.address': address.path };
    return { 'server.address': address.host, 'server.port': address.port };
  }
}
