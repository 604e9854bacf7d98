import type { Failure } from '../../../loops/internal.js';
import type { Frame } from '../../wire/frame.js';

/** The value of a request that is sent later, encoded now so that later changes to it do not count. */
export class EncodedValue {
  readonly #encoded: Frame | Failure;

  /** If `encode` throws, so does the attempt to send. */
  constructor(encode: () => Frame) {
    try {
      this.#encoded = encode();
    } catch (error) {
      this.#encoded = { error };
    }
  }

  /** Gives a frame the body, and those of the headers that go with it which the frame does not have yet. */
  fill(frame: Frame): Frame {
    if ('error' in this.#encoded) throw this.#encoded.error;
    const { type, body, extra = [] } = this.#encoded;
    frame.type = type;
    frame.body = body;
    for (const [name, value] of extra) {
      const isPresent = frame.extra?.some((header) => header[0] === name && header[1] === value);
      if (!isPresent) frame.add(name, value);
    }
    return frame;
  }
}
