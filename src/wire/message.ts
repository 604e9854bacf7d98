import { invalidArgument, show } from '../../loops/internal.js';
import { type HeadersInput, MessageHeaders } from './headers.js';

/** One message of the Interop protocol: headers and a binary body. */
export class Message {
  readonly headers: MessageHeaders;
  readonly body: Buffer;

  /** Text becomes UTF-8. Bytes are not copied. */
  constructor(headers: HeadersInput = [], body: string | Uint8Array = '') {
    if (typeof body !== 'string' && !(body instanceof Uint8Array)) {
      throw invalidArgument(`A message's body must be text or bytes, not ${show(body)}.`);
    }
    this.headers = new MessageHeaders(headers);
    this.body = toBuffer(body);
  }

  /** The `Interop-Rpc-Class` header. */
  get name(): string | undefined {
    return this.headers.get('Interop-Rpc-Class');
  }
}

export function toBuffer(data: string | ArrayBufferView): Buffer {
  if (typeof data === 'string') return Buffer.from(data);
  return Buffer.isBuffer(data) ? data : Buffer.from(data.buffer, data.byteOffset, data.byteLength);
}

export function requireMessage(message: Message): Message {
  if (message instanceof Message) return message;
  throw invalidArgument(`write() takes a Message, not ${show(message)}.`);
}
