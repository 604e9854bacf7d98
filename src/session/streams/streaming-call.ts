import { CompositeCancellation, LoopwireError } from '../../../loops/index.js';
import { REQUEST, show, Token } from '../../../loops/internal.js';
import type { HeadersInput } from '../../wire/headers.js';
import type { CallSettings } from '../sending/callee.js';
import { traceCall } from '../tracing.js';
import type { CallStreams } from './call-streams.js';
import { ItemReceiver } from './item-receiver.js';

/** Sends the request of a call with these headers and settings, and gives its result. */
export type SendCall = (headers: HeadersInput | undefined, settings: CallSettings) => Promise<unknown>;

/** What a call with streams is made from. */
export interface StreamingCall {
  readonly name: string;
  /** For traces. */
  readonly address: string | undefined;
  readonly headers: HeadersInput | undefined;
  readonly settings: CallSettings;
  readonly streams: CallStreams;
  readonly send: SendCall;
}

/** Makes a call that has an upload and a plain reply. */
export function callWithUpload({
  name,
  address,
  headers,
  settings,
  streams,
  send,
}: StreamingCall): Promise<unknown> {
  return new Promise((resolve) =>
    resolve(
      traceCall(name, address, streams.begin(headers), (traced) => send(traced, { ...settings, streams })),
    ),
  ).finally(() => streams.close());
}

/** The items of a call's reply. Nothing is sent before the first `next()`, and leaving the loop cancels the call. */
export function streamOf({
  name,
  address,
  headers,
  settings,
  streams,
  send,
}: StreamingCall): AsyncIterableIterator<unknown> {
  const left = new Token();
  const signal = settings.signal ? new CompositeCancellation(settings.signal, left) : left;
  const call = (traced: HeadersInput | undefined): Promise<unknown> =>
    send(traced, { ...settings, signal, streams }).catch((error: unknown) => {
      // A consumer that leaves is no failure of the call.
      if (!left.isRequested()) throw error;
    });
  const close = (): void => {
    // An interceptor may settle the call while its request is still pending.
    if (streams.isPending) left[REQUEST]('the call has ended');
    streams.close();
  };
  const onResult = (value: unknown): void => {
    if (streams.isWhole) receiver.end();
    else if (receiver.count === 0) receiver.end(undefined, { value });
    else
      receiver.end({
        error: new LoopwireError(
          'ERR_STREAM_CUT',
          `The stream of ${show(name)} ended without saying that it was whole.`,
        ),
      });
  };
  const receiver: ItemReceiver = new ItemReceiver(
    {
      onBegin: () => {
        new Promise((resolve) => resolve(traceCall(name, address, streams.begin(headers), call)))
          .finally(close)
          .then(onResult, (error: unknown) => receiver.end({ error }));
      },
      onLeft: () => {
        left[REQUEST]('the consumer has left the stream');
        streams.close();
      },
      onWaiting: () => streams.updateTimeout(),
      onStalled: (isStalled) => streams.onStalled?.(isStalled),
    },
    settings.signal,
  );
  streams.receiver = receiver;
  return receiver;
}
