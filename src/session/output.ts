import type { Readable } from 'node:stream';
import { Channel, noop } from '../../loops/internal.js';
import { LineBuffer, readText, Tail } from '../transport/child/printed-text.js';
import type { SessionOutput } from './types.js';

const TAIL_CHARS = 4096;
/** A line of a log may hold a large object. Only a longer one is shown in pieces. */
const MAX_LINE_CHARS = 2 ** 20;
/** A child's stderr is always drained, so past this much that our own stderr has not taken, text is dropped. */
const MAX_UNSHOWN_BYTES = 16 * 2 ** 20;

/** What the other side prints: given to subscribers, or else shown on stderr in whole lines. */
export class Output {
  #channel: Channel<SessionOutput> | undefined;
  #isOver = false;
  #dropped = 0;
  readonly #tail = new Tail(TAIL_CHARS);
  /** Made on first use, since most sessions print nothing. */
  #lines: Record<SessionOutput['source'], LineBuffer> | undefined;
  /** Whether all the text so far has gone to this process's stderr. */
  isAllShown = true;

  constructor(stderr: Readable | undefined) {
    if (!stderr) return;
    readText(stderr, (text) => {
      this.#tail.add(text);
      this.print('stderr', text);
    });
  }

  /** The end of stderr, for errors. */
  get tail(): string {
    return this.#tail.text;
  }

  get channel(): Channel<SessionOutput> {
    if (!this.#channel) {
      this.#channel = new Channel();
      if (this.#isOver) this.#channel.complete();
    }
    return this.#channel;
  }

  print(source: SessionOutput['source'], text: string): void {
    if (this.#channel?.hasUsers) this.isAllShown = false;
    else this.#showWholeLines(source, text);
    this.#channel?.next({ source, text });
  }

  complete(): void {
    this.#isOver = true;
    this.#channel?.complete();
    this.#lines?.stdout.flush();
    this.#lines?.stderr.flush();
    if (this.#dropped > 0) this.#show('');
  }

  /** Other children write to the same stderr, and would get in between the parts of a line. */
  #showWholeLines(source: SessionOutput['source'], text: string): void {
    const create = (): LineBuffer => new LineBuffer(MAX_LINE_CHARS, (lines) => this.#show(lines.join('')));
    this.#lines ??= { stdout: create(), stderr: create() };
    this.#lines[source].add(text);
    if (this.#isOver) this.#lines[source].flush();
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
