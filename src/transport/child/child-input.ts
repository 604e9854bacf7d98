import { EventEmitter } from 'node:events';
import type { Readable } from 'node:stream';
import { noop } from '../../../loops/internal.js';
import type { LinkReadable } from '../link.js';

const EMPTY = Buffer.alloc(0);

/**
 * What the parent reads from a child: its stdout up to the marker, and its channel after that. It is no stream of its
 * own and buffers nothing, but passes on the calls and events of whichever is in use.
 *
 * It emits `channel` at the switch, and from then on `stdout` with each chunk that the child prints.
 */
export class ChildInput extends EventEmitter implements LinkReadable {
  readonly #stdout: Readable;
  readonly #channel: Readable;
  readonly #marker: Buffer;
  #source: Readable;
  #isReleased = false;
  /** The end of the last chunk of stdout, if that may be the beginning of the marker. */
  #held: Buffer = EMPTY;

  constructor(stdout: Readable, channel: Readable, marker: string) {
    super();
    this.#source = this.#stdout = stdout;
    this.#channel = channel;
    this.#marker = Buffer.from(marker);
    // A listener for `readable` keeps the channel's bytes in it until the switch, even if the child has exited.
    channel.on('readable', noop);
    stdout.on('data', (chunk: Buffer) => this.#scan(chunk));
    stdout.on('end', () => this.#pass(this.#held));
    for (const stream of [stdout, channel]) {
      for (const event of ['end', 'close', 'error'])
        stream.on(event, (error?: unknown) => stream === this.#source && this.emit(event, error));
    }
  }

  get readable(): boolean {
    return this.#source.readable;
  }

  isPaused(): boolean {
    return this.#source.isPaused();
  }

  pause(): this {
    this.#source.pause();
    return this;
  }

  resume(): this {
    this.#source.resume();
    return this;
  }

  unshift(chunk: Buffer | string): void {
    this.#source.unshift(chunk);
  }

  /** The session reads no more, and the child is being ended. What it still prints is emitted as `stdout`. */
  release(): void {
    this.#isReleased = true;
    this.#stdout.resume();
  }

  #scan(chunk: Buffer): void {
    const marker = this.#marker;
    let rest = this.#held.length === 0 ? chunk : Buffer.concat([this.#held, chunk]);
    const hadSwitched = this.#source === this.#channel;
    // A wrapper that starts its program again brings a second marker.
    for (let at; (at = rest.indexOf(marker)) >= 0; rest = rest.subarray(at + marker.length)) {
      this.#pass(rest.subarray(0, at));
      if (this.#source === this.#stdout) this.#switch();
    }
    const start = rest.indexOf(marker[0]!, -marker.length) < 0 ? -1 : rest.lastIndexOf(marker[0]!);
    const mayBeCut = start >= 0 && rest.subarray(start).equals(marker.subarray(0, rest.length - start));
    this.#held = mayBeCut ? rest.subarray(start) : EMPTY;
    this.#pass(mayBeCut ? rest.subarray(0, start) : rest);
    if (!hadSwitched && this.#source === this.#channel && !this.readable) this.emit('end');
  }

  #pass(chunk: Buffer): void {
    if (chunk.length === 0) return;
    const mayHoldFrames = this.#source === this.#stdout && !this.#isReleased;
    if (!mayHoldFrames) this.emit('stdout', chunk);
    // To a heartbeat, whatever a child prints is a sign of life.
    this.emit('data', mayHoldFrames ? chunk : EMPTY);
  }

  #switch(): void {
    const channel = (this.#source = this.#channel);
    this.emit('channel');
    // Text is always read, as stderr is.
    this.#stdout.resume();
    channel.off('readable', noop).on('data', (chunk: Buffer) => this.emit('data', chunk));
  }
}
