import type { Readable } from 'node:stream';
import { type Channel, noop, printable } from '../../../loops/internal.js';
import type { SessionOutput } from '../../session/types.js';
import { LineReader } from './lines.js';

type Source = SessionOutput['source'];

const TAIL_LINES = 10;
const TAIL_LINE_CHARS = 400;
/** A grandchild may hold the pipes open for ever, so the wait for their end is limited. It is real time. */
const END_WITHIN_MS = 100;

/** What one run of a program prints: given to subscribers line by line, or else shown with a name in front. */
export class ProgramOutput {
  readonly #prefix: string;
  readonly #channel: Channel<SessionOutput>;
  readonly #streams: Record<Source, Readable>;
  readonly #readers: Record<Source, LineReader>;
  readonly #tails = { stderr: [] as string[], both: [] as string[] };
  #hasExited = false;
  /** Gets each line while it is set. */
  onLine: ((text: string) => void) | undefined;

  constructor(name: string, streams: Record<Source, Readable>, channel: Channel<SessionOutput>) {
    this.#prefix = `[${printable(name)}] `;
    this.#channel = channel;
    this.#streams = streams;
    this.#readers = {
      stdout: new LineReader(streams.stdout, (lines) => this.#take('stdout', lines)),
      stderr: new LineReader(streams.stderr, (lines) => this.#take('stderr', lines)),
    };
  }

  /** The last lines of stderr, or of both streams, fit for an error's message. */
  tail(of: 'stderr' | 'both'): string {
    const { stdout, stderr } = this.#readers;
    const partials = [of === 'both' ? stdout.partial : '', stderr.partial].filter(Boolean).map(shorten);
    return [...this.#tails[of], ...partials].slice(-TAIL_LINES).map(printable).join('\n');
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
    for (const source of ['stdout', 'stderr'] as const) {
      this.#readers[source].flush();
      this.#streams[source].destroy();
    }
  }

  #take(source: Source, lines: string[]): void {
    const last = lines.slice(-TAIL_LINES).map(shorten);
    for (const of of source === 'stderr' ? (['stderr', 'both'] as const) : (['both'] as const)) {
      this.#tails[of] = [...this.#tails[of], ...last].slice(-TAIL_LINES);
    }
    if (!this.#channel.hasUsers) this.#show(source, lines);
    for (const text of lines) {
      this.onLine?.(text);
      this.#channel.next({ source, text });
    }
  }

  /** A slow reader of this process's output slows the program down, as it would in a shell. */
  #show(source: Source, lines: string[]): void {
    const [from, to] = [this.#streams[source], process[source]];
    const hasRoom = to.write(`${this.#prefix}${lines.join(`\n${this.#prefix}`)}\n`, (error) => {
      // The listener keeps a closed stream, as under `| head`, from crashing this process.
      if (error && !to.listeners('error').includes(noop)) to.on('error', noop);
      from.resume();
    });
    // What a program has left in the pipe at its exit is little, and must not be lost.
    if (!hasRoom && (!this.#hasExited || to.writableLength > 2 ** 24)) from.pause();
  }
}

function shorten(line: string): string {
  return line.length > TAIL_LINE_CHARS ? `...${line.slice(-TAIL_LINE_CHARS)}` : line;
}
