import { LoopwireError } from '../../loops/index.js';
import type { Frame } from './frame.js';
import type { Limits } from './limits.js';

/** How messages become bytes: `interopFraming`, the default, or `streamIpcFraming`. */
export interface Framing {
  readonly name: string;
  /** @internal What to tell the user if a request fails and the other side has never sent a frame. */
  readonly silenceHint?: string;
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
  /** How many bytes it holds of a frame that has not ended. A framing's own decoder has the optional members. */
  readonly heldBytes?: number;
  /** About how much of the heap that frame's headers take. */
  readonly heapBytes?: number;
  push(chunk: Buffer): void;
  /** The input has ended. */
  end(): void;
  /** Frees what it holds. No more input may be pushed. */
  discard?(): void;
}

/** @internal Throws if a frame that is about to be sent has more headers than the other side would read. */
export function requireFewHeaders(count: number, { headerCount = Infinity }: Limits): void {
  if (count <= headerCount) return;
  throw new LoopwireError(
    'ERR_MESSAGE_TOO_LARGE',
    `The message has ${count} headers, over limits.headerCount of ${headerCount}. ` +
      'Send them in the body, or raise the limit on both sides.',
  );
}

/** @internal The error for a message that the other side would refuse. Only that message fails. */
export function tooLarge(what: string, bytes: number, limits: Limits, limit: keyof Limits): LoopwireError {
  return new LoopwireError(
    'ERR_MESSAGE_TOO_LARGE',
    `${what} would take ${bytes} bytes, over limits.${limit} of ${limits[limit]}. ` +
      'Send less at a time, or raise the limit on both sides.',
  );
}
