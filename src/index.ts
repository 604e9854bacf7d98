export * from '../loops/index.js';
export { ControlServer, type ControlServerOptions } from './control/server.js';
export { ProtocolError, RemoteError, SessionClosedError, type SessionEnd } from './errors.js';
export type { ConnectOptions } from './peer/connect.js';
export type {
  FifoSessionOptions,
  ProcessSessionOptions,
  StdioSessionOptions,
  StreamSessionOptions,
} from './peer/factory-options.js';
export type { Listener, ListenOptions } from './peer/listen.js';
export { LogMessage, type MessageClass } from './session/values/message-classes.js';
export type { IpcPeerOptions, MessageOptions, SessionOptions } from './session/options.js';
export { IpcPeer } from './peer/peer.js';
export type { HandlerContext } from './session/receiving/handler-types.js';
export type { HeartbeatOptions } from './session/timing/heartbeat.js';
export { IpcSession } from './session/session.js';
export type {
  AnyApi,
  NotifyOptions,
  ReceivedMessage,
  RequestOptions,
  SendResult,
  SessionOutput,
} from './session/types.js';
export { runUntilShutdown, type ShutdownCause, type ShutdownOptions } from './shutdown/shutdown.js';
export { SignalCancellation } from './shutdown/signal-cancellation.js';
export { fileStore } from './store/file-store.js';
export type { Address } from './transport/address.js';
export type { FifoPaths } from './transport/fifo-link.js';
export type { Framing } from './wire/framing.js';
export { type HeadersInput, MessageHeaders } from './wire/headers.js';
export { interopFraming } from './wire/framings/interop-framing.js';
export type { Limits } from './wire/limits.js';
export { MessagePipe } from './wire/message-pipe.js';
export { MessageReader, type MessageStreamOptions, MessageWriter } from './wire/message-streams.js';
export { Message } from './wire/message.js';
export { jsonSerializer, type Serializer, v8Serializer } from './wire/serializers.js';
export { streamIpcFraming } from './wire/framings/stream-ipc-framing.js';
export type { WorkerPoolOptions } from './pool/options.js';
export { WorkerPool } from './pool/worker-pool.js';
export { type ProxyOptions, RpcClient, type RpcClientOptions } from './rpc/client.js';
export {
  PossiblyProcessedCallError,
  ProcessedCallError,
  Redirect,
  RedirectCountExceededError,
  RetriesCountExceededError,
  UnprocessedCallError,
} from './rpc/errors.js';
export type { Interceptor, RpcCall, ServedCall } from './rpc/interceptors.js';
export { type RegisterOptions, RpcRegistry } from './rpc/registry.js';
export { RpcServer, type RpcServerOptions } from './rpc/server.js';
export { defineService, type Service, type ServiceProxy } from './rpc/service.js';
export { statusHandler, type StatusHandler, type StatusHandlerOptions } from './control/status-handler.js';
export { ProcessLoop, type ProcessLoopOptions } from './process/program/process-loop.js';
export { type ServerAddress, ServerLoop, type ServerLoopOptions } from './process/server/server-loop.js';
export { ChildLoop } from './child/child-loop.js';
export type { ChildLoopOptions } from './child/options.js';
