// The small frames that sessions send by themselves, and their bodies.
import { Frame, JSON_TYPE } from '../wire/frame.js';
import { PING, REQUEST_HEADER } from '../wire/protocol.js';

/** The body of a `loopwire.load` event. */
export interface WorkerLoad {
  /** How many calls the worker gets through in about 10 ms. */
  readonly pace?: number;
  /** The ids of requests whose handlers have begun and now await something. */
  readonly begun?: readonly string[];
  /** The worker's resident bytes, sent once, when they have passed the pool's limit. */
  readonly memory?: number;
}

/** An event about the request with this id. */
export function noteAbout(name: string, id: string, json?: string): Frame {
  return new Frame(name, undefined, json === undefined ? undefined : JSON_TYPE, json ?? '', [
    [REQUEST_HEADER, id],
  ]);
}

/** A ping. One that is sent as a call needs no id, since it is given one then. */
export function createPing(id?: string): Frame {
  return new Frame(PING, id, undefined, '');
}

/** The JSON body of a note, or `undefined` if it has none. */
export function bodyOf(note: Frame): unknown {
  try {
    return JSON.parse(note.body.toString());
  } catch {
    return undefined;
  }
}

/** The request ids in a list from the wire. */
export function toIds(list: unknown): string[] {
  return Array.isArray(list) ? list.filter((id) => typeof id === 'string') : [];
}

/** The milliseconds in a note's body, or 0. */
export function toGraceMs(note: Frame): number {
  const ms = bodyOf(note);
  return typeof ms === 'number' ? ms : 0;
}

export function toWorkerLoad(note: Frame): WorkerLoad {
  const { pace, begun, memory } = Object(bodyOf(note)) as Record<string, unknown>;
  const toCount = (value: unknown): number | undefined =>
    typeof value === 'number' && value >= 1 ? value : undefined;
  return { pace: toCount(pace), begun: toIds(begun), memory: toCount(memory) };
}
