import { LoopwireError } from '../../loops/index.js';
import type { Frame } from './frame.js';
import type { Limits } from './limits.js';

/** How messages become bytes: `interopFraming`, the default, or `streamIpcFraming`. */
export interface Framing {
  readonly name: string;
  /** @internal The bytes of a frame, in order. Throws if it cannot be sent. */
  encode(frame: Frame, limits: Limits): string | readonly (string | Buffer)[];
  /** @internal A strict decoder throws at text that is not a frame; another gives it to the sink. */
  createDecoder(sink: FrameSink, limits: Limits, isStrict: boolean): FrameDecoder;
}

/** @internal */
export interface FrameSink {
  onFrame(frame: Frame): void;
  onText(text: string): void;
}

/** @internal Both methods throw `ProtocolError`, after which the decoder is of no further use. */
export interface FrameDecoder {
  push(chunk: Buffer): void;
  /** The input has ended. */
  end(): void;
}

/** @internal The error for a message that the other side would refuse. Only that message fails. */
export function tooLarge(what: string, bytes: number, limits: Limits, limit: keyof Limits): LoopwireError {
  return new LoopwireError(
    'ERR_MESSAGE_TOO_LARGE',
    `${what} would take ${bytes} bytes, over limits.${limit} of ${limits[limit]}. ` +
      'Send less at a time, or raise the limit on both sides.',
  );
}
