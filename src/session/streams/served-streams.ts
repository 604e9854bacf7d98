import type { Token } from '../../../loops/internal.js';
import type { Frame } from '../../wire/frame.js';
import { HandlerStreams } from './handler-streams.js';
import type { StreamLine } from './line.js';

/** The streams of the requests that a session's handlers are serving, by request id. */
export class ServedStreams {
  readonly #session: Pick<StreamLine, 'clock' | 'codec' | 'outbox' | 'report'>;
  #byId: Map<string, HandlerStreams> | undefined;
  #hasInput = true;
  /** How much their uploads hold that no handler has taken. */
  bytes = 0;

  constructor(session: Pick<StreamLine, 'clock' | 'codec' | 'outbox' | 'report'>) {
    this.#session = session;
  }

  get size(): number {
    return this.#byId?.size ?? 0;
  }

  /** Gives the request's streams and its value. Throws if that cannot be decoded. */
  open(request: Frame, cancellation: Token): [HandlerStreams, unknown] {
    const onBuffered = (bytes: number): void => {
      this.bytes += bytes;
    };
    const streams = new HandlerStreams({ ...this.#session, request, onBuffered }, cancellation);
    const value = streams.decode();
    // A caller that uses an id twice has cut off the first stream, whose notes now go to the second.
    this.#byId?.get(request.id!)?.onInputEnd();
    (this.#byId ??= new Map()).set(request.id!, streams);
    if (!this.#hasInput) streams.onInputEnd();
    return [streams, value];
  }

  close(id: string, streams: HandlerStreams): void {
    if (this.#byId!.get(id) === streams) this.#byId!.delete(id);
    streams.close();
  }

  onNote(id: string, note: Frame): void {
    this.#byId?.get(id)?.onNote(note);
  }

  onInputEnd(): void {
    this.#hasInput = false;
    for (const streams of this.#byId?.values() ?? []) streams.onInputEnd();
  }
}
