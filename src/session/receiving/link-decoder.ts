import { StringDecoder } from 'node:string_decoder';
import { noop } from '../../../loops/internal.js';
import type { Link } from '../../transport/link.js';
import type { FrameDecoder, FrameSink } from '../../wire/framing.js';
import type { SessionSettings } from '../settings.js';

type Settings = Pick<SessionSettings, 'framing' | 'limits'>;

/** Makes the decoder for what a link's `readable` gives. */
export function createLinkDecoder(link: Link, sink: FrameSink, settings: Settings): FrameDecoder {
  const decoder = settings.framing.createDecoder(sink, settings.limits, link.isStrict);
  if (!link.watchChannel) return decoder;
  const child = new ChildDecoder(decoder, sink, settings);
  link.watchChannel(
    () => child.useChannel(),
    (chunk) => child.print(chunk),
  );
  return child;
}

/** Decodes a child's stdout until the child accepts its channel. Then it decodes the channel, and stdout is plain text. */
class ChildDecoder implements FrameDecoder {
  readonly #sink: FrameSink;
  readonly #settings: Settings;
  readonly #text = new StringDecoder();
  #decoder: FrameDecoder;
  #usesChannel = false;
  /** Whether the decoder has thrown or ended, and so takes no more. */
  #isSpent = false;
  /**
   * Follows stdout while the channel is unused, and delivers nothing. If the child exits in the middle of a frame that
   * it wrote there by hand, this says why no reply came.
   */
  #strayFrames: FrameDecoder | undefined;

  constructor(decoder: FrameDecoder, sink: FrameSink, settings: Settings) {
    this.#decoder = decoder;
    this.#sink = sink;
    this.#settings = settings;
  }

  push(chunk: Buffer): void {
    if (chunk.length === 0) return;
    this.#strayFrames = undefined;
    this.#decode(chunk);
  }

  end(): void {
    this.#isSpent = true;
    this.#decoder.end();
    this.#strayFrames?.end();
  }

  useChannel(): void {
    const { framing, limits } = this.#settings;
    try {
      // This gives out the last line of text, if it had no line end.
      this.#decoder.end();
    } catch {
      // That text only looked like the beginning of a frame.
    }
    this.#usesChannel = true;
    this.#decoder = framing.createDecoder(this.#sink, limits, true);
    this.#strayFrames = framing.createDecoder({ onFrame: noop, onText: noop }, limits, false);
  }

  /** Gives out text line by line, as the decoder of stdout does. */
  print(chunk: Buffer): void {
    if (!this.#usesChannel) return this.#printBetweenFrames(chunk);
    for (const line of this.#text.write(chunk).split(/(?<=\n)/)) if (line) this.#sink.onText(line);
    try {
      this.#strayFrames?.push(chunk);
    } catch {
      this.#strayFrames = undefined;
    }
  }

  /** The last output of a child without a channel. The session has ended, and ignores the frames in it. */
  #printBetweenFrames(chunk: Buffer): void {
    try {
      if (!this.#isSpent) this.#decode(chunk);
    } catch {
      // The session already has its reason for ending.
    }
  }

  #decode(chunk: Buffer): void {
    try {
      this.#decoder.push(chunk);
    } catch (error) {
      this.#isSpent = true;
      throw error;
    }
  }
}
