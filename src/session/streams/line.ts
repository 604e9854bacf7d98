import type { Clock } from '../../../loops/index.js';
import type { Frame } from '../../wire/frame.js';
import type { Outbox } from '../sending/outbox.js';

/** One request's share of a session, as its streams see it. */
export interface StreamLine {
  readonly clock: Clock;
  readonly codec: {
    encodeFor(request: Frame, value: unknown): Frame;
    decode(frame: Frame, about?: string): unknown;
  };
  readonly outbox: Pick<Outbox, 'add' | 'addNote' | 'whenSent'>;
  readonly request: Frame;
  /** Adds to the count of what the session's streams hold that nobody has taken. */
  onBuffered(bytes: number): void;
}
