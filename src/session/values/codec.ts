import { LoopwireError } from '../../../loops/index.js';
import { invalidArgument, invalidValue, messageOf, noop, show } from '../../../loops/internal.js';
import { ProtocolError } from '../../errors.js';
import { compress, type CopyBytes, decodeContent, encodeContent, mediaType } from '../../wire/content.js';
import { Frame } from '../../wire/frame.js';
import { type HeadersInput, MessageHeaders } from '../../wire/headers.js';
import { Message } from '../../wire/message.js';
import { ACCEPT_HEADER, RESERVED, TYPE_HEADER } from '../../wire/protocol.js';
import { jsonSerializer, type Serializer } from '../../wire/serializers.js';
import type { Encoder } from '../sending/callee.js';
import { classOf, type ClassTable, instantiate, wireName } from './message-classes.js';
import { checkJson, checkRawBytes } from './changed-types.js';
import { EncodedValue } from './encoded-value.js';
import type { SessionSettings } from '../settings.js';

const SET_BY_SESSION = ['Interop-Rpc-Class', 'Interop-Rpc-Id', 'Content-Length'];

/** Between the values that users send and frames. A frame shares no memory with the value that it was made from. */
export class Codec implements Encoder {
  readonly settings: SessionSettings;
  readonly #classes: ClassTable;
  readonly #onProtocolError: (error: ProtocolError) => void;
  readonly #isKin: boolean;

  /**
   * `onProtocolError` is told of a body that inflates past the limit, which must close the session. `isKin` says
   * that the other side is part of the same program, so that its JSON need not be measured.
   */
  constructor(
    settings: SessionSettings,
    classes: ClassTable,
    onProtocolError: (error: ProtocolError) => void = noop,
    isKin = false,
  ) {
    this.#isKin = isKin;
    this.#onProtocolError = onProtocolError;
    this.settings = settings;
    this.#classes = classes;
  }

  /** A request or an event. `copy` is for a value that is bytes. */
  encode(name: string, value: unknown, headers?: HeadersInput, copy?: CopyBytes): Frame {
    const { serializer } = this.settings;
    const frame =
      headers === undefined ? new Frame(name, undefined, undefined, '') : withHeaders(name, headers);
    if (value instanceof EncodedValue) return value.fill(frame);
    this.#fill(frame, value, serializer, name, copy);
    if (serializer !== jsonSerializer && frame.type !== serializer.contentType) {
      frame.add(ACCEPT_HEADER, serializer.contentType);
    }
    return frame;
  }

  /** A reply or a progress value, without its name and id, in the serializer of its request. */
  encodeFor(request: Frame, value: unknown, copy?: CopyBytes): Frame {
    if (value instanceof Message) {
      const { headers, body } = value;
      return Frame.from(
        new MessageHeaders(headers).delete('Interop-Rpc-Class').delete('Interop-Rpc-Id'),
        Buffer.from(body),
      );
    }
    let { serializer } = this.settings;
    if (serializer !== jsonSerializer) {
      const wanted = request.header('loopwire-accept') ?? request.type ?? '';
      if (mediaType(wanted) !== mediaType(serializer.contentType)) serializer = jsonSerializer;
    }
    return this.#fill(new Frame(undefined, undefined, undefined, ''), value, serializer, request.name, copy);
  }

  /** `about` is the name of the request that a reply or a progress value belongs to. */
  decode(frame: Frame, about?: string): unknown {
    try {
      const value = decodeContent(frame, this.settings.serializer, this.settings.limits, this.#isKin);
      const name = frame.header('loopwire-type') ?? (about === undefined ? frame.name : undefined);
      const type = name === undefined ? undefined : this.#classes.get(name);
      return type ? instantiate(type, value) : value;
    } catch (cause) {
      if (cause instanceof ProtocolError) {
        this.#onProtocolError(cause);
        throw cause;
      }
      const what =
        about === undefined ? `the message ${show(frame.name ?? '')}` : `the answer to ${show(about)}`;
      throw new LoopwireError('ERR_DECODE', `Cannot decode ${what}: ${messageOf(cause)}`, { cause });
    }
  }

  #fill(
    frame: Frame,
    value: unknown,
    serializer: Serializer,
    about: string | undefined,
    copy: CopyBytes | undefined,
  ): Frame {
    try {
      encodeContent(frame, value, serializer, copy);
      if (typeof value === 'object' && value !== null && serializer === jsonSerializer)
        warnOfChanges(value, frame, about ?? '');
    } catch (cause) {
      const what = frame.name === undefined ? 'the answer to' : 'the value of';
      throw new LoopwireError('ERR_ENCODE', `Cannot encode ${what} ${show(about)}: ${messageOf(cause)}`, {
        cause,
      });
    }
    const type = classOf(value);
    if (type && wireName(type) !== frame.name) frame.add(TYPE_HEADER, wireName(type));
    if (this.settings.compresses) compress(frame, this.settings.limits);
    return frame;
  }
}

function warnOfChanges(value: object, { body }: Frame, name: string): void {
  if (typeof body === 'string') checkJson(value, body, name);
  else checkRawBytes(value, name);
}

function withHeaders(name: string, input: HeadersInput): Frame {
  const headers = new MessageHeaders(input);
  const taken = SET_BY_SESSION.find((header) => headers.has(header));
  if (taken) throw invalidValue(`The session sets the header ${taken} itself.`, 'ERR_INVALID_HEADER');
  return Object.assign(Frame.from(headers, ''), { name });
}

const validNames = new Set<string>();

/** Returns a name that would arrive as it was sent. */
export function requireName(name: unknown): string {
  if (validNames.has(name as string)) return name as string;
  if (typeof name !== 'string') {
    throw invalidArgument(
      `A message needs a name, or must be an instance of a message class, not ${show(name)}.`,
    );
  }
  if (name === '' || /^[ \t]|[ \t]$|[\r\n]/.test(name) || name.startsWith(RESERVED)) {
    throw invalidValue(
      `${show(name)} cannot be a message's name: it must be one line with no space at either end, ` +
        `and not begin with "${RESERVED}".`,
    );
  }
  if (validNames.size >= 256) validNames.clear();
  validNames.add(name);
  return name;
}

/** The name under which an instance is sent. */
export function nameOfInstance(instance: unknown): string {
  if (instance instanceof Message) throw invalidArgument('Send a whole Message with call() or send().');
  const type = classOf(instance);
  return requireName(type ? wireName(type) : instance);
}
