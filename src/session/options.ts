import type { LoopOptions, Span } from '../../loops/index.js';
import {
  invalidArgument,
  invalidValue,
  requireFunction,
  show,
  toLength,
  toLimit,
} from '../../loops/internal.js';
import type { Framing } from '../wire/framing.js';
import { interopFraming } from '../wire/framings/interop-framing.js';
import { type Limits, toLimits } from '../wire/limits.js';
import { jsonSerializer, requireSerializer, type Serializer } from '../wire/serializers.js';
import type { HandlerContext } from './receiving/handler-types.js';
import type { MessageClass } from './values/message-classes.js';
import type { SessionSettings } from './settings.js';

/** What a peer sets for all its sessions, and a session may set for itself. */
export interface MessageOptions {
  /**
   * For the values that this side sends. JSON and bytes are always accepted too. Default: JSON. A reply uses the
   * serializer of its request.
   */
  readonly serializer?: Serializer;
  /**
   * Compresses bodies of 1 KiB and more. The other side must read `Content-Encoding`, as loopwire does. It runs on the
   * event loop, so it pays only on a slow network.
   */
  readonly compress?: 'gzip' | false;
  /** For requests. Default: 30 s. `null` is never. */
  readonly timeout?: Span | null;
  /** Makes request ids, which must be unique across both sides. */
  readonly idGenerator?: () => string;
  readonly limits?: Partial<Limits>;
  /** Default: `interopFraming`. */
  readonly framing?: Framing;
  /**
   * Whether errors carry their stacks, a child's output and the fields of Node's own errors. Default: between
   * parent and child or thread, and nowhere else.
   */
  readonly stacks?: boolean;
  /**
   * Gives the error to send in place of one that a request's handler threw. The original is an `error` event of the
   * peer. If this gives nothing or a promise, or throws, the other side sees only "Internal error". It is
   * not called for `RetryLater`, `Redirect` or loopwire's own answers, such as that a name is unknown.
   */
  readonly mapError?: (error: unknown, context: HandlerContext) => unknown;
}

/** The options of `IpcPeer`. */
export interface IpcPeerOptions extends LoopOptions, MessageOptions {
  /** Begins paused, so that requests and events wait for `resume()` or `tick()`. */
  readonly paused?: boolean;
  /** Message classes to build beside those that handlers name, as for replies. */
  readonly types?: readonly MessageClass[];
}

/** The options of every session. */
export interface SessionOptions extends MessageOptions {
  /** How long handlers and unsent output get once the session is closing. Default: the peer's, which is 5 s. */
  readonly grace?: Span;
}

/** @internal */
const DEFAULTS: SessionSettings = {
  serializer: jsonSerializer,
  compresses: false,
  timeoutMs: 30_000,
  idGenerator: undefined,
  limits: toLimits(undefined),
  framing: interopFraming,
  stacks: undefined,
  mapError: undefined,
  graceMs: 5000,
};

/** @internal Checks options, and fills in what they leave out from `base`. */
export function toSessionSettings(options: SessionOptions, base = DEFAULTS): SessionSettings {
  const { serializer, compress, timeout, idGenerator, limits, framing, stacks, mapError, grace } = options;
  if (idGenerator !== undefined) requireFunction(idGenerator, 'The idGenerator option');
  if (mapError !== undefined) requireFunction(mapError, 'The mapError option');
  if (compress && compress !== 'gzip')
    throw invalidValue(`The compress option must be 'gzip', not ${show(compress)}.`);
  if (framing !== undefined && typeof framing?.createDecoder !== 'function') {
    throw invalidArgument(
      `The framing option must be interopFraming or streamIpcFraming, not ${show(framing)}.`,
    );
  }
  return {
    serializer: serializer === undefined ? base.serializer : requireSerializer(serializer),
    compresses: compress === undefined ? base.compresses : compress === 'gzip',
    timeoutMs: timeout === undefined ? base.timeoutMs : toLimit(timeout, 'The timeout'),
    idGenerator: idGenerator ?? base.idGenerator,
    limits: toLimits(limits, base.limits),
    framing: framing ?? base.framing,
    stacks: stacks ?? base.stacks,
    mapError: mapError ?? base.mapError,
    graceMs: grace === undefined ? base.graceMs : toLength(grace, 'The grace'),
  };
}
