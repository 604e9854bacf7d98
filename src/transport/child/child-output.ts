import { EventEmitter } from 'node:events';
import type { Writable } from 'node:stream';
import { nextTurn } from '../../../loops/internal.js';
import type { LinkWritable } from '../link.js';

/**
 * This much goes into the channel before the child has accepted it, so that the child need not wait for the parent to
 * begin. A pipe takes it at once. A write that is left waiting would keep the parent alive for a child that never reads.
 */
const EARLY = { writes: 32, bytes: 32 * 1024 };
/** A child that has read this much from stdin without accepting the channel never will, so no more is kept for it. */
const MAX_KEPT_BYTES = 2 ** 20;
/** Real time that a child which has accepted the channel has to take what is still on its way to stdin. */
const ABANDON_STDIN_MS = 1000;

/**
 * What the parent writes to a child: its stdin until `useChannel()`, and its channel after that. Whatever goes to stdin
 * is repeated on the channel. It is no stream of its own, but passes on the calls and events of whichever is in use.
 */
export class ChildOutput extends EventEmitter implements LinkWritable {
  readonly #stdin: Writable;
  readonly #channel: Writable;
  #target: Writable;
  /** What has gone to stdin and not yet to the channel. `undefined` once it is known which of them the child reads. */
  #kept: Buffer[] | undefined = [];
  #writes = 0;
  #bytes = 0;
  #isWithdrawing = false;

  constructor(stdin: Writable, channel: Writable) {
    super();
    this.#target = this.#stdin = stdin;
    this.#channel = channel;
    for (const stream of [stdin, channel]) {
      for (const event of ['drain', 'finish', 'close', 'error'])
        stream.on(event, (error?: unknown) => stream === this.#target && this.emit(event, error));
    }
    stdin.on('drain', () => this.#withdrawIfUnused());
  }

  get writable(): boolean {
    return this.#target.writable;
  }

  get writableLength(): number {
    return this.#target.writableLength;
  }

  get writableNeedDrain(): boolean {
    return this.#target.writableNeedDrain;
  }

  get writableHighWaterMark(): number {
    return this.#target.writableHighWaterMark;
  }

  write(chunk: string | Buffer, encoding: BufferEncoding): boolean {
    const hasRoom = this.#target.write(chunk, encoding);
    // A buffer is copied, since its owner may reuse it as soon as stdin has taken it.
    if (this.#kept)
      this.#repeat(typeof chunk === 'string' ? Buffer.from(chunk, encoding) : Buffer.from(chunk));
    return hasRoom;
  }

  cork(): void {
    this.#target.cork();
  }

  uncork(): void {
    this.#target.uncork();
  }

  end(): void {
    this.#target.end();
  }

  /** The child has accepted the channel. */
  useChannel(): void {
    const [stdin, channel] = [this.#stdin, this.#channel];
    this.#target = channel;
    if (channel.writable) for (const chunk of this.#kept ?? []) channel.write(chunk);
    this.#kept = undefined;
    if (!channel.writable) this.emit('close');
    else if (stdin.writableEnded) channel.end();
    else if (!channel.writableNeedDrain) this.emit('drain');

    // Stdin stays open as long as the channel does, since a child may take its end as the sign to exit.
    for (const event of ['finish', 'close']) channel.on(event, () => stdin.destroy());
    if (stdin.writableLength > 0)
      setTimeout(() => stdin.writableLength > 0 && stdin.destroy(), ABANDON_STDIN_MS).unref();
  }

  #repeat(chunk: Buffer): void {
    this.#bytes += chunk.length;
    if (++this.#writes > EARLY.writes || this.#bytes > EARLY.bytes) this.#kept!.push(chunk);
    else if (this.#channel.writable) this.#channel.write(chunk);
    this.#withdrawIfUnused();
  }

  #withdrawIfUnused(): void {
    if (!this.#kept || this.#isWithdrawing || this.#bytes - this.#stdin.writableLength <= MAX_KEPT_BYTES)
      return;
    this.#isWithdrawing = true;
    const withdraw = (): void => {
      if (!this.#kept) return;
      this.#kept = undefined;
      this.#channel.destroy();
    };
    // The child's marker may be waiting in stdout, and is read within two turns.
    nextTurn(() => nextTurn(withdraw));
  }
}
