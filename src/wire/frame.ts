import { findHeader, type Header } from './headers.js';
import { Message } from './message.js';

export const JSON_TYPE = 'application/json';
export const BYTES_TYPE = 'application/octet-stream';
/** About what V8 takes to keep one of a frame's other headers, beyond its text. */
export const HEADER_BYTES = 160;

/** A chunk of input. A frame that was cut from it keeps all of it in memory. */
export interface Source {
  readonly bytes: number;
  /** How many items of streams that were cut from it have not been taken. */
  waitingItems: number;
}

/** A message as sessions handle it: the usual headers are fields, and a body that is known to be text stays text. */
export class Frame {
  name: string | undefined;
  id: string | undefined;
  type: string | undefined;
  body: string | Buffer;
  /** The other headers. Content-Length is never among them. */
  extra: Header[] | undefined;
  /** It has an id that is known to hold no line break, so the encoder need not look. */
  isIdOneLine = false;
  /** The chunk in which it ended, for a frame whose parts are slices of the input. */
  source: Source | undefined;

  constructor(
    name: string | undefined,
    id: string | undefined,
    type: string | undefined,
    body: string | Buffer,
    extra?: Header[],
  ) {
    this.name = name;
    this.id = id;
    this.type = type;
    this.body = body;
    this.extra = extra;
  }

  static from(headers: Iterable<Header>, body: string | Buffer): Frame {
    const frame = new Frame(undefined, undefined, undefined, body);
    for (const [name, value] of headers) {
      const key = name.toLowerCase();
      if (key === 'interop-rpc-class' && frame.name === undefined) frame.name = value;
      else if (key === 'interop-rpc-id' && frame.id === undefined) frame.id = value;
      else if (key === 'content-type' && frame.type === undefined) frame.type = value;
      else if (key !== 'content-length') frame.add(name, value);
    }
    return frame;
  }

  /** The length of its body and its headers. */
  get size(): number {
    let size =
      this.body.length + (this.name?.length ?? 0) + (this.id?.length ?? 0) + (this.type?.length ?? 0);
    for (const [name, value] of this.extra ?? []) size += name.length + value.length;
    return size;
  }

  add(name: string, value: string): this {
    (this.extra ??= []).push([name, value]);
    return this;
  }

  /** The first of the other headers with this name, given in lower case. */
  header(lowerName: string): string | undefined {
    return this.extra && findHeader(this.extra, lowerName);
  }

  toMessage(): Message {
    const usual = { 'Interop-Rpc-Class': this.name, 'Interop-Rpc-Id': this.id, 'Content-Type': this.type };
    const message = new Message(usual, this.body);
    for (const [name, value] of this.extra ?? []) message.headers.append(name, value);
    message.headers.append('Content-Length', message.body.length);
    return message;
  }
}
