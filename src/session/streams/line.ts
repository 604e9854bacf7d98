import type { Clock } from '../../../loops/index.js';
import type { Frame } from '../../wire/frame.js';
import type { Report } from '../report.js';
import type { Outbox } from '../sending/outbox.js';
import { FaultError } from '../values/remote-errors.js';

/** One request's share of a session, as its streams see it. */
export interface StreamLine {
  readonly clock: Clock;
  readonly codec: {
    encodeFor(request: Frame, value: unknown): Frame;
    decode(frame: Frame, about?: string): unknown;
  };
  readonly outbox: Pick<Outbox, 'add' | 'addNote' | 'whenSent'>;
  readonly request: Frame;
  readonly report: Report;
  /** Adds to the count of what the session's streams hold that nobody has taken. */
  readonly onBuffered: (bytes: number) => void;
}

/** For a source that has to encode its items itself, since they would otherwise be encoded too late. */
export interface ItemEncoder {
  encode(value: unknown): Frame;
  /** As that of a `StreamLine`. */
  readonly onBuffered?: (bytes: number) => void;
}

/** An item of a request's stream, without its name and the request's id. */
export function encodeItem(
  codec: Pick<StreamLine['codec'], 'encodeFor'>,
  request: Frame,
  value: unknown,
): Frame {
  try {
    return codec.encodeFor(request, value);
  } catch (error) {
    throw FaultError.of('unencodable', error);
  }
}
