import { invalidArgument, show } from '../../loops/internal.js';
import { JSON_TYPE } from './frame.js';

/** Turns values into bodies and back. Both methods throw for what they cannot handle. */
export interface Serializer {
  /** Sent as `Content-Type`. Bodies that arrive with this type are given to `decode`. */
  readonly contentType: string;
  encode(value: unknown): Uint8Array | string;
  decode(body: Buffer): unknown;
}

/** The default serializer, which every peer reads. */
export const jsonSerializer: Serializer = {
  contentType: JSON_TYPE,
  encode(value) {
    const text = JSON.stringify(value) as string | undefined;
    if (text === undefined) throw new TypeError(`JSON cannot hold ${show(value)}`);
    return text;
  },
  decode: (body) => JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(body)) as unknown,
};

/**
 * Node's structured clone, which keeps Date, Map, Set, BigInt, typed arrays and cycles. Only Node reads it, and
 * only a peer that is configured with it accepts it: use it between processes that trust each other.
 */
export const v8Serializer: Serializer = {
  contentType: 'application/vnd.loopwire.v8',
  encode: (value) => process.getBuiltinModule('node:v8').serialize(value),
  decode: (body) => process.getBuiltinModule('node:v8').deserialize(body) as unknown,
};

export function requireSerializer(serializer: Serializer): Serializer {
  const { contentType, encode, decode } = Object(serializer) as Record<keyof Serializer, unknown>;
  if (typeof contentType === 'string' && typeof encode === 'function' && typeof decode === 'function')
    return serializer;
  throw invalidArgument(
    `A serializer must have contentType, encode() and decode(), but is ${show(serializer)}.`,
  );
}
