import type { Readable } from 'node:stream';
import { lastLines } from '../../errors.js';
import { type Channel, noop, printable } from '../../../loops/internal.js';
import type { SessionOutput } from '../../session/types.js';
import { LineBuffer, readText, Tail } from '../../transport/child/printed-text.js';

type Source = SessionOutput['source'];

const SOURCES = ['stdout', 'stderr'] as const;
const MAX_LINE_CHARS = 65_536;
const TAIL_LINES = 10;
/** Enough for a long stack trace and the reason above it. */
const TAIL_CHARS = 32_768;
/** A grandchild may hold the pipes open for ever, so the wait for their end is limited. It is real time. */
const END_WITHIN_MS = 100;
/** What a program has left in the pipe at its exit is little, and is read even if this much is still unshown. */
const MAX_UNSHOWN_BYTES = 16 * 2 ** 20;

/** What one run of a program prints: given to subscribers line by line, or else shown with a name in front. */
export class ProgramOutput {
  readonly #prefix: string;
  readonly #channel: Channel<SessionOutput>;
  readonly #streams: Record<Source, Readable>;
  readonly #lines: Record<Source, LineBuffer>;
  readonly #endsWithReturn = { stdout: false, stderr: false };
  readonly #stderr = new Tail(TAIL_CHARS);
  readonly #both = new Tail(TAIL_CHARS);
  readonly #stdoutAfterStderr = new Tail(TAIL_CHARS);
  #hasExited = false;
  /** Gets each line while it is set. */
  onLine: ((text: string) => void) | undefined;

  constructor(name: string, streams: Record<Source, Readable>, channel: Channel<SessionOutput>) {
    this.#prefix = `[${printable(name)}] `;
    this.#channel = channel;
    this.#streams = streams;
    this.#lines = { stdout: this.#read('stdout'), stderr: this.#read('stderr') };
  }

  /** The text of each stream since its last line end. */
  get unfinished(): string[] {
    return SOURCES.map((source) => this.#lines[source].unfinished).filter((text) => text !== '');
  }

  /** The last lines of stderr. */
  get stderrTail(): string {
    return toTail(this.#stderr.text, this.#lines.stderr.unfinished);
  }

  /** The last lines of both streams. */
  get tail(): string {
    return toTail(this.#both.text, ...this.unfinished);
  }

  /** The end of the message for an exit. Some programs, such as Redis, give their reasons on stdout. */
  explainExit(): string {
    const stderr = this.stderrTail;
    const stdout = toTail(this.#stdoutAfterStderr.text, this.#lines.stdout.unfinished);
    if (!stderr) return this.tail && `\nIts output ended with:\n${this.tail}`;
    return `\nIts stderr ended with:\n${stderr}${stdout && `\nAfter that, its stdout ended with:\n${stdout}`}`;
  }

  /** The program has exited. Resolves when what it printed has been read. */
  async readRest(): Promise<void> {
    this.#hasExited = true;
    const open = Object.values(this.#streams).filter((stream) => !stream.closed);
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([
      Promise.all(open.map((stream) => new Promise((resolve) => stream.once('close', resolve).resume()))),
      // If it was this process that stood still, the rest is read between the timer and the immediate.
      new Promise((resolve) => (timer = setTimeout(() => setImmediate(resolve), END_WITHIN_MS))),
    ]);
    clearTimeout(timer);
  }

  close(): void {
    for (const source of SOURCES) {
      this.#lines[source].flush();
      this.#streams[source].destroy();
    }
  }

  #read(source: Source): LineBuffer {
    const buffer = new LineBuffer(MAX_LINE_CHARS, (lines) => this.#take(source, lines));
    readText(this.#streams[source], (text) => buffer.add(text));
    this.#streams[source].on('end', () => buffer.flush());
    return buffer;
  }

  #take(source: Source, lines: string[]): void {
    this.#keep(source, lines.join(''));
    const texts: string[] = [];
    for (const line of lines) {
      const text = withoutEnd(line);
      // A progress line may begin with its carriage return, and a chunk may end in the middle of CR LF.
      const isOnlyAnEnd = text === '' && (line.endsWith('\r') || this.#endsWithReturn[source]);
      if (!isOnlyAnEnd) texts.push(text);
      this.#endsWithReturn[source] = line.endsWith('\r');
    }
    if (texts.length > 0 && !this.#channel.hasUsers) this.#show(source, texts);
    for (const text of texts) {
      this.onLine?.(text);
      this.#channel.next({ source, text });
    }
  }

  #keep(source: Source, text: string): void {
    this.#both.add(text);
    if (source === 'stdout') return this.#stdoutAfterStderr.add(text);
    this.#stderr.add(text);
    this.#stdoutAfterStderr.text = '';
  }

  /** A slow reader of this process's output slows the program down, as it would in a shell. */
  #show(source: Source, lines: string[]): void {
    const [from, to] = [this.#streams[source], process[source]];
    let isWritten = false;
    // A host such as pm2 replaces `write`. Its own finds the callback only in third place, and may call it at once.
    const hasRoom = to.write(`${this.#prefix}${lines.join(`\n${this.#prefix}`)}\n`, 'utf8', (error) => {
      // The listener keeps a closed stream, as under `| head`, from crashing this process.
      if (error && !to.listeners('error').includes(noop)) to.on('error', noop);
      isWritten = true;
      from.resume();
    });
    const isBackedUp = hasRoom === false && !isWritten;
    if (isBackedUp && (!this.#hasExited || to.writableLength > MAX_UNSHOWN_BYTES)) from.pause();
  }
}

function toTail(...texts: string[]): string {
  return lastLines(texts.join('\n'), TAIL_LINES).join('\n');
}

function withoutEnd(line: string): string {
  const end = line.search(/[\r\n]/);
  return end < 0 ? line : line.slice(0, end);
}
