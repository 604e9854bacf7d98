import type { Readable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { Channel, noop } from '../../loops/internal.js';
import type { SessionOutput } from './types.js';

const TAIL_CHARS = 4096;
/** A child's stderr is always drained, so past this much that our own stderr has not taken, text is dropped. */
const MAX_UNSHOWN_BYTES = 16 * 2 ** 20;

/** What the other side prints: given to subscribers, or else shown on stderr. */
export class Output {
  #channel: Channel<SessionOutput> | undefined;
  #isOver = false;
  #dropped = 0;
  /** The end of stderr, for errors. */
  tail = '';
  /** Whether all the text so far has gone to this process's stderr. */
  isAllShown = true;

  constructor(stderr: Readable | undefined) {
    if (!stderr) return;
    const decoder = new StringDecoder();
    const onText = (text: string): void => {
      this.tail = (this.tail + text).slice(-TAIL_CHARS);
      if (text) this.print('stderr', text);
    };
    stderr.on('data', (chunk: Buffer) => onText(decoder.write(chunk)));
    stderr.on('end', () => onText(decoder.end())).on('error', noop);
  }

  get channel(): Channel<SessionOutput> {
    if (!this.#channel) {
      this.#channel = new Channel();
      if (this.#isOver) this.#channel.complete();
    }
    return this.#channel;
  }

  print(source: SessionOutput['source'], text: string): void {
    if (!this.#channel?.hasUsers) this.#show(text);
    else this.isAllShown = false;
    this.#channel?.next({ source, text });
  }

  complete(): void {
    this.#isOver = true;
    this.#channel?.complete();
    if (this.#dropped > 0) this.#show('');
  }

  #show(text: string): void {
    if (text && process.stderr.writableLength > MAX_UNSHOWN_BYTES) {
      this.isAllShown = false;
      this.#dropped += text.length;
      return;
    }
    const note =
      this.#dropped > 0 ? `\n[${this.#dropped} characters of a child's output were dropped]\n` : '';
    this.#dropped = 0;
    // The listener keeps a closed stderr, as under `| head`, from crashing the parent.
    process.stderr.write(note + text, (error) => error && process.stderr.once('error', noop));
  }
}
