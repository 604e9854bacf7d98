// Between frames and the JSON of riki137/stream-ipc. What that has no place for rides in one more property,
// which PHP ignores, so nothing is lost between two loopwire peers.
import { isUtf8 } from 'node:buffer';
import { show } from '../../../loops/internal.js';
import { RESERVED, TYPE_HEADER } from '../protocol.js';
import { Frame, JSON_TYPE } from '../frame.js';
import type { Header } from '../headers.js';
import { headerLine } from './interop-framing.js';

const REQUEST = 'StreamIpc\\Envelope\\RequestEnvelope';
const RESPONSE = 'StreamIpc\\Envelope\\ResponseEnvelope';
const LOG = 'StreamIpc\\Message\\LogMessage';
const ERROR = 'StreamIpc\\Message\\ErrorMessage';

type Fields = Record<string, unknown>;

/** `frame` is there if the value is not the object's own fields. With neither `text` nor `base64`, see `message`. */
interface Rider {
  headers?: Header[];
  frame?: { name?: string; type?: string; text?: string; base64?: string };
}

const isFields = (value: unknown): value is Fields =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export function toPayload(frame: Frame): Fields {
  // Checked as in the other framing, so that a message can be passed on from one to the other.
  for (const [name, value] of frame.extra ?? []) headerLine(name, value);
  const { id, name } = frame;
  if (id === undefined) return toObject(frame);
  return name === undefined
    ? { __class: RESPONSE, id, response: toObject(frame) }
    : { __class: REQUEST, id, request: toObject(frame) };
}

function toObject(frame: Frame): Fields {
  const { name, id, type, body, extra } = frame;
  const named = name ?? (id === undefined ? undefined : frame.header('loopwire-type'));
  const __class = named === 'LogMessage' ? LOG : named?.startsWith(RESERVED) ? undefined : named;
  const fields = __class === undefined ? undefined : fieldsOf(frame);
  if (fields) {
    const headers = name === undefined ? extra!.filter(([header]) => header !== TYPE_HEADER) : extra;
    return { __class, ...fields, __loopwire: headers?.length ? { headers } : undefined };
  }

  const text = typeof body === 'string' || isUtf8(body) ? body.toString() : undefined;
  const rider = (content: Rider['frame']): Rider => ({ headers: extra, frame: { name, type, ...content } });
  const whole = rider(text === undefined ? { base64: body.toString('base64') } : { text });
  const errorMessage = name === undefined ? frame.header('interop-error') : undefined;
  if (errorMessage !== undefined) return { __class: ERROR, errorMessage, __loopwire: whole };
  if (__class !== undefined) return { __class, __loopwire: whole };
  // PHP takes nothing without a class that it knows.
  const carrier = { __class: LOG, level: 'debug' };
  return text
    ? { ...carrier, message: text, __loopwire: rider({}) }
    : { ...carrier, message: name ?? '', __loopwire: whole };
}

function fieldsOf(frame: Frame): Fields | undefined {
  if (frame.type !== JSON_TYPE || frame.header('interop-error') !== undefined) return undefined;
  try {
    const value: unknown = JSON.parse(frame.body.toString());
    return isFields(value) && !('__class' in value) && !('__loopwire' in value) ? value : undefined;
  } catch {
    // Compressed, or from a whole Message. It goes as it is.
    return undefined;
  }
}

/** Throws for what is not a stream-ipc message. */
export function fromPayload(payload: unknown): Frame {
  const { __class, id, request, response } = Object(payload) as Fields;
  if (__class !== REQUEST && __class !== RESPONSE) return fromObject(payload, false);
  if (typeof id !== 'string') throw new Error(`an envelope's id must be text, not ${show(id)}`);
  return Object.assign(fromObject(__class === REQUEST ? request : response, __class === RESPONSE), { id });
}

function fromObject(object: unknown, isReply: boolean): Frame {
  const { __class, __loopwire, ...fields } = isFields(object) ? object : ({} as Fields);
  if (typeof __class !== 'string') throw new Error(`a message needs a __class, but is ${show(object)}`);
  const { headers, frame } = Object(__loopwire) as Partial<Record<keyof Rider, unknown>>;
  const extra = headers === undefined ? undefined : toHeaders(headers);
  if (isFields(frame)) {
    const [name, type, text, base64] = [frame.name, frame.type, frame.text, frame.base64].map(toText);
    const body =
      base64 === undefined ? (text ?? toText(fields.message) ?? '') : Buffer.from(base64, 'base64');
    return new Frame(name, undefined, type, body, extra);
  }
  if (__class === ERROR)
    return new Frame(undefined, undefined, undefined, '').add(
      'Interop-Error',
      toText(fields.errorMessage) ?? '',
    );
  const name = __class === LOG ? 'LogMessage' : __class;
  const result = new Frame(isReply ? undefined : name, undefined, JSON_TYPE, JSON.stringify(fields), extra);
  return isReply ? result.add(TYPE_HEADER, name) : result;
}

function toText(value: unknown): string | undefined {
  if (value === undefined || typeof value === 'string') return value;
  throw new Error(`expected text, not ${show(value)}`);
}

function toHeaders(list: unknown): Header[] {
  const isHeader = (pair: unknown): pair is Header =>
    Array.isArray(pair) && typeof pair[0] === 'string' && typeof pair[1] === 'string';
  if (Array.isArray(list) && list.every(isHeader)) return list;
  throw new Error(`headers must be pairs of text, not ${show(list)}`);
}
