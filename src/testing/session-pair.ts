import { Duplex } from 'node:stream';
import type { Clock } from '../../loops/index.js';
import { requireOptions, soon, toClock } from '../../loops/internal.js';
import { SESSION_OPTIONS } from '../session/option-names.js';
import type { IpcPeerOptions, SessionOptions } from '../session/options.js';
import { IpcPeer } from '../peer/peer.js';
import type { IpcSession } from '../session/session.js';
import type { AnyApi } from '../session/types.js';

/** The options of `createSessionPair`. They hold for both sides. */
export interface SessionPairOptions extends SessionOptions, Pick<IpcPeerOptions, 'clock' | 'types'> {}

/**
 * Two sessions that talk to each other in memory, through the real framing and serializer. They do not keep the
 * process alive, and closing one closes the other. The first sends `Remote` messages and takes `Local` ones.
 *
 * @example
 * ```ts
 * import { createSessionPair } from 'loopwire/testing';
 *
 * const [client, server] = createSessionPair();
 * server.onRequest('double', (number: number) => number * 2);
 * console.log(await client.request('double', 21));
 * ```
 */
export function createSessionPair<Remote = AnyApi, Local = Remote>(
  options: SessionPairOptions = {},
): [IpcSession<Remote, Local>, IpcSession<Local, Remote>] {
  const clock = toClock(requireOptions(options, 'createSessionPair()', [...SESSION_OPTIONS, 'types']).clock);
  const [near, far] = [new MemorySocket(clock), new MemorySocket(clock)];
  [near.other, far.other] = [far, near];
  return [
    new IpcPeer<Remote, Local>(options).createStreamSession(near, near),
    new IpcPeer<Local, Remote>(options).createStreamSession(far, far),
  ];
}

/** One end of a connection. It copies, as a real transport does, and takes turns with timers and I/O. */
class MemorySocket extends Duplex {
  other!: MemorySocket;
  readonly #clock: Clock;
  /** Lets this end's writer go on, once the other end reads again. */
  #goOn: (() => void) | undefined;

  constructor(clock: Clock) {
    super();
    this.#clock = clock;
  }

  override _write(chunk: Buffer, _: BufferEncoding, done: () => void): void {
    const copy = Buffer.from(chunk);
    soon(this.#clock, () => {
      this.#goOn = done;
      if (this.other.destroyed || this.other.push(copy)) this.#release();
    });
  }

  override _read(): void {
    this.other.#release();
  }

  override _final(done: () => void): void {
    this.other.push(null);
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    // Behind what is on its way.
    soon(this.#clock, () => {
      const { other } = this;
      other.#release();
      if (!this.writableFinished) other.push(null);
      if (other.readableEnded) other.destroy();
      else other.once('end', () => other.destroy());
    });
    done(error);
  }

  #release(): void {
    const goOn = this.#goOn;
    this.#goOn = undefined;
    goOn?.();
  }
}
