// The one place where sessions, pools and services meet telemetry. While no tracer is set it costs one check.
import { type Header, type HeadersInput, MessageHeaders } from '../wire/headers.js';

/** A call or a handler that is being traced. `end` is called once, for a stream at the stream's end. */
export interface Traced {
  end(failure?: { readonly error: unknown }): void;
}

export interface TracedHandler extends Traced {
  /** Wraps the handler, and each step of a handler that streams. */
  run<T>(step: () => T): T;
}

export interface Tracer {
  /** Called inside the user's call, once, however often the call waits or is retried. It gives headers to send. */
  startCall(
    name: string,
    address: string | undefined,
  ): Traced & { readonly headers: Readonly<Record<string, string>> };
  /** `isKnown` is false if no handler or service method has this very name. */
  startHandler(name: string, isKnown: boolean, headers: readonly Header[]): TracedHandler;
}

export const tracing: { tracer: Tracer | undefined } = { tracer: undefined };

/** Begins to trace a call, and gives its headers with those of the trace. A header that the user set is kept. */
export function startCall(
  tracer: Tracer,
  name: string,
  address: string | undefined,
  given: HeadersInput | undefined,
): [Traced, MessageHeaders] {
  const headers = new MessageHeaders(given);
  const traced = tracer.startCall(name, address);
  for (const [header, value] of Object.entries(traced.headers))
    if (!headers.has(header)) headers.append(header, value);
  return [traced, headers];
}

/** Makes a call through `send`, traced if a tracer is set. */
export function traceCall<T>(
  name: string,
  address: string | undefined,
  given: HeadersInput | undefined,
  send: (headers: HeadersInput | undefined) => Promise<T>,
): Promise<T> {
  if (!tracing.tracer) return send(given);
  const [traced, headers] = startCall(tracing.tracer, name, address, given);
  return send(headers).then(
    (value) => {
      traced.end();
      return value;
    },
    (error: unknown) => {
      traced.end({ error });
      throw error;
    },
  );
}
