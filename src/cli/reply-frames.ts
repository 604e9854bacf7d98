// A request whose reply may be a stream, with the bodies left as they came. `session.stream` would decode them.
import type { Failure } from '../../loops/internal.js';
import { toCallSettings } from '../session/sending/callee.js';
import { decodeError } from '../session/values/remote-errors.js';
import { INSIDE, type IpcSession } from '../session/session.js';
import { type CallLine, CallStreams } from '../session/streams/call-streams.js';
import { type SendCall, streamOf } from '../session/streams/streaming-call.js';
import type { RequestOptions } from '../session/types.js';
import { Frame } from '../wire/frame.js';
import { MessageHeaders } from '../wire/headers.js';
import type { Message } from '../wire/message.js';

class UndecodedStreams extends CallStreams {
  override open(line: CallLine): void {
    const encodeFor = line.codec.encodeFor.bind(line.codec);
    super.open({ ...line, codec: { encodeFor, decode: (frame) => frame } });
  }

  /** The caller has not asked for a stream, so `{}` from a peer without streams is a reply like any other. */
  override errorFor(reply: Frame): Failure | undefined {
    const error = decodeError(reply);
    if (error) return { error };
    return reply.header('loopwire-stream') === 'end' ? this.checkEnd(reply) : undefined;
  }
}

/** Gives each item of a streamed reply, or a plain reply as the only one. Throws what the other side reports. */
export function replyFrames(
  session: IpcSession,
  { headers, body }: Message,
  options: Omit<RequestOptions, 'headers'>,
): AsyncIterableIterator<Frame> {
  const inside = session[INSIDE];
  const send: SendCall = async (allHeaders, settings) => {
    const request = Frame.from(new MessageHeaders(allHeaders), body);
    const reply = await new Promise((resolve, reject) =>
      inside.call(request, { ...settings, isWhole: true, resolve, reject }),
    );
    return Frame.from((reply as Message).headers, (reply as Message).body);
  };
  return streamOf({
    name: headers.get('Interop-Rpc-Class')!,
    address: undefined,
    headers,
    settings: toCallSettings(options, inside.codec.settings.timeoutMs),
    streams: new UndecodedStreams(),
    send,
  }) as AsyncIterableIterator<Frame>;
}
