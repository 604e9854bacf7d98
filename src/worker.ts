// The entry for a child that answers its parent. It has the same classes as the main entry, and starts sooner, since
// it leaves out pools, clients and the control server.
export {
  all,
  any,
  CancelledError,
  CompositeCancellation,
  CompositeError,
  DeferredCancellation,
  delay,
  LoopwireError,
  NullCancellation,
  race,
  RetryLater,
  settle,
  some,
  timeout,
  TimeoutCancellation,
  TimeoutError,
} from '../loops/index.js';
export type { Cancellation, Span } from '../loops/index.js';
export { ProtocolError, RemoteError, SessionClosedError } from './errors.js';
export type { StdioSessionOptions } from './peer/factory-options.js';
export { IpcPeer } from './peer/peer.js';
export { Redirect } from './rpc/errors.js';
export { RpcRegistry } from './rpc/registry.js';
export { defineService } from './rpc/service.js';
export { LogMessage } from './session/values/message-classes.js';
export type { IpcPeerOptions } from './session/options.js';
export { IpcSession } from './session/session.js';
export type { HandlerContext } from './session/receiving/handler-types.js';
export { Message } from './wire/message.js';
export { jsonSerializer, type Serializer, v8Serializer } from './wire/serializers.js';
