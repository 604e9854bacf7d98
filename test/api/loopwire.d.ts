// Written by `npm run check:api -- --update`.

// loopwire exports
//   Address
//   AnyApi
//   CallbackLoopOptions
//   Cancellation
//   CancellationSource
//   CancelledError
//   Clock
//   CompositeCancellation
//   CompositeError
//   ConnectOptions
//   ControlServer
//   ControlServerOptions
//   CronLoop
//   CronLoopOptions
//   CronSchedule
//   DeferredCancellation
//   FifoPaths
//   FifoSessionOptions
//   Framing
//   GenericLoop
//   HandlerContext
//   HeadersInput
//   Interceptor
//   IpcPeer
//   IpcPeerOptions
//   IpcSession
//   Limits
//   ListenOptions
//   Listener
//   LogMessage
//   Loop
//   LoopCallback
//   LoopCluster
//   LoopEvent
//   LoopGroup
//   LoopGroupOptions
//   LoopOptions
//   LoopRecord
//   LoopState
//   LoopStatus
//   LoopStore
//   LoopStoreEntry
//   LoopwireError
//   Member
//   Members
//   Message
//   MessageClass
//   MessageHeaders
//   MessageOptions
//   MessagePipe
//   MessageReader
//   MessageStreamOptions
//   MessageWriter
//   MissedPolicy
//   NotifyOptions
//   NullCancellation
//   PeriodicLoop
//   PeriodicLoopOptions
//   PossiblyProcessedCallError
//   ProcessSessionOptions
//   ProcessedCallError
//   ProtocolError
//   ProxyOptions
//   ReceivedMessage
//   Redirect
//   RedirectCountExceededError
//   RegisterOptions
//   RemoteError
//   RequestOptions
//   RestartOptions
//   ResumableLoop
//   ResumableSignalLoop
//   RetriesCountExceededError
//   RetryLater
//   RetryOptions
//   RpcCall
//   RpcClient
//   RpcClientOptions
//   RpcRegistry
//   RpcServer
//   RpcServerOptions
//   Run
//   SendResult
//   Serializer
//   ServedCall
//   Service
//   ServiceProxy
//   SessionClosedError
//   SessionEnd
//   SessionOptions
//   SessionOutput
//   ShutdownCause
//   SignalCancellation
//   SignalLoop
//   SignalOptions
//   Span
//   StdioSessionOptions
//   StopOptions
//   StreamSessionOptions
//   TimeoutCancellation
//   TimeoutError
//   Timer
//   TimingOptions
//   UnprocessedCallError
//   WorkerPool
//   WorkerPoolOptions
//   all
//   any
//   defineService
//   delay
//   fileStore
//   interopFraming
//   jsonSerializer
//   race
//   runUntilShutdown
//   settle
//   some
//   streamIpcFraming
//   timeout
//   v8Serializer

// loopwire/loops exports
//   CallbackLoopOptions
//   Cancellation
//   CancellationSource
//   CancelledError
//   Clock
//   CompositeCancellation
//   CompositeError
//   CronLoop
//   CronLoopOptions
//   CronSchedule
//   DeferredCancellation
//   GenericLoop
//   Loop
//   LoopCallback
//   LoopCluster
//   LoopEvent
//   LoopGroup
//   LoopGroupOptions
//   LoopOptions
//   LoopRecord
//   LoopState
//   LoopStatus
//   LoopStore
//   LoopStoreEntry
//   LoopwireError
//   Member
//   Members
//   MissedPolicy
//   NullCancellation
//   PeriodicLoop
//   PeriodicLoopOptions
//   RestartOptions
//   ResumableLoop
//   ResumableSignalLoop
//   RetryOptions
//   Run
//   SignalLoop
//   SignalOptions
//   Span
//   StopOptions
//   TimeoutCancellation
//   TimeoutError
//   Timer
//   TimingOptions
//   all
//   any
//   delay
//   race
//   settle
//   some
//   timeout

// loopwire/testing exports
//   OutputBuffer
//   SessionPairOptions
//   VirtualClock
//   createSessionPair

// loopwire/bullmq exports
//   BullmqClusterOptions
//   bullmqCluster

interface AddHandler<Remote, Local, Kind extends 'request' | 'event'> {
    <N extends Name<Local>>(name: N, handler: Handler<IpcSession<Remote, Local>, Value<Local, N>, Kind extends 'request' ? Answer<Reply<Local, N>> : unknown>): () => void;
    <V = unknown>(name: AnyName<Local> | RegExp | undefined, handler: Handler<IpcSession<Remote, Local>, V>): () => void;
    <T extends object>(type: MessageClass<T>, handler: Handler<IpcSession<Remote, Local>, T>): () => void;
    <V = unknown>(handler: Handler<IpcSession<Remote, Local>, V>): () => void;
}

type Address = string | number;

declare function all<S extends Members>(members: S, options?: SignalOptions): Promise<NoInfer<AllResults<S>>>;

type AllResults<S> = S extends ReadonlyMap<infer K, unknown> ? Map<K, AnyResult<S>> : S extends readonly unknown[] ? EachResult<S> : S extends Iterable<unknown> ? AnyResult<S>[] : EachResult<S>;

type Answer<R> = [
    R
] extends [
    void
] ? unknown : R | Message;

declare function any<S extends Members>(members: S, options?: SignalOptions): Promise<AnyResult<S>>;

type AnyApi = Record<string, (value?: unknown) => unknown>;

type AnyMember = ((cancellation: Cancellation) => unknown) | NonNullable<unknown> | null | undefined;

type AnyName<Api> = string extends keyof Api ? string : never;

type AnyResult<S> = S extends ReadonlyMap<unknown, infer M> ? Result<M> : S extends Iterable<infer M> ? Result<M> : Result<S[keyof S]>;

type Arguments<Api, N extends keyof Api, Options> = undefined extends Value<Api, N> ? [
    value?: Value<Api, N>,
    options?: Options
] : [
    value: Value<Api, N>,
    options?: Options
];

interface ArgumentsSchema {
    readonly '~standard': {
        readonly validate: (value: unknown) => Result | Promise<Result>;
    };
}

declare function bullmqCluster(options: BullmqClusterOptions): LoopCluster;

interface BullmqClusterOptions {
    readonly connection: object;
    readonly prefix?: string;
    readonly lockDuration?: Span;
    readonly stalledInterval?: Span;
}

type ByKey<S, V, AsRecord> = S extends ReadonlyMap<infer K, unknown> ? Map<K, V> : S extends Iterable<unknown> ? Map<number, V> : AsRecord;

declare abstract class CallbackLoop extends ResumableSignalLoop {
    runNow(): Promise<void>;
    resume(): Promise<void>;
    protected loop(): Promise<void>;
}

interface CallbackLoopOptions<L> extends Omit<LoopOptions, 'name'> {
    readonly timeout?: Span | null;
    readonly retry?: RetryOptions;
    readonly onError?: (error: unknown, loop: L) => unknown;
    readonly store?: LoopStore;
}

interface Cancellation {
    isRequested(): boolean;
    throwIfRequested(): void;
    subscribe(callback: (error: CancelledError) => void): () => void;
    readonly signal: AbortSignal;
}

type CancellationSource = Cancellation | AbortSignal;

declare class CancelledError extends LoopwireError {
    name: string;
    constructor(reason?: unknown);
}

interface Clock {
    now(): number;
    monotonic(): number;
    createTimer(callback: () => void, options?: {
        readonly unref?: boolean;
    }): Timer;
}

declare class CompositeCancellation extends Token {
    constructor(...sources: readonly CancellationSource[]);
    [Symbol.dispose](): void;
}

declare class CompositeError extends AggregateError {
    name: string;
    readonly code = "ERR_COMPOSITE";
    readonly reasons: ReadonlyMap<unknown, unknown> | Readonly<Record<string, unknown>>;
    constructor(reasons: CompositeError['reasons'], message: string);
}

interface ConnectOptions extends SessionOptions {
    readonly token?: string;
    readonly tls?: ConnectionOptions;
    readonly signal?: CancellationSource;
    readonly connectTimeout?: Span | null;
}

declare class ControlServer extends Loop {
    constructor(loop: Loop, address: Address, options?: ControlServerOptions);
    address(): Promise<string>;
    protected loop(): Promise<void>;
}

interface ControlServerOptions extends LoopOptions, Pick<ListenOptions, 'token' | 'tls' | 'insecure' | 'handshakeTimeout' | 'maxHandshakes'> {
}

declare function createSessionPair<Remote = AnyApi, Local = Remote>(options?: SessionPairOptions): [
    IpcSession<Remote, Local>,
    IpcSession<Local, Remote>
];

declare class CronLoop extends CallbackLoop {
    readonly schedule: CronSchedule;
    constructor(callback: LoopCallback<CronLoop>, name: string, expression: string, options?: CronLoopOptions);
}

interface CronLoopOptions extends CallbackLoopOptions<CronLoop> {
    readonly zone?: string;
    readonly missed?: MissedPolicy;
    readonly jitter?: Span;
    readonly cluster?: LoopCluster;
}

declare class CronSchedule {
    readonly expression: string;
    readonly zone: string;
    constructor(expression: string, options?: {
        zone?: string | undefined;
    });
    next(after?: Date | DateTime | number): DateTime;
    nextMillis(epochMs: number): number;
    take(count: number, after?: Date | DateTime | number): DateTime[];
    toString(): string;
}

declare class DeferredCancellation {
    get cancellation(): Cancellation;
    cancel(reason?: unknown): void;
}

declare function defineService<T, M extends MethodName<T> = MethodName<T>>(name: string, methods: readonly M[]): Service<T, M>;

declare function delay(span: Span, options?: TimingOptions): Promise<void>;

type EachResult<S> = {
    -readonly [K in keyof S]: Result<S[K]>;
};

type ErrorClass = abstract new (...args: never[]) => Error;

type EventDetail = {
    readonly type: 'state';
    readonly state: LoopState;
    readonly error?: unknown;
} | {
    readonly type: 'run-start';
    readonly count: number;
    readonly scheduledAt: DateTime;
} | {
    readonly type: 'run-end';
    readonly count: number;
    readonly outcome: 'done' | 'failed' | 'cancelled';
    readonly duration: number;
    readonly error?: unknown;
} | {
    readonly type: 'error';
    readonly error: unknown;
} | {
    readonly type: 'missed';
    readonly scheduledAt: DateTime;
    readonly through?: DateTime;
    readonly reason: 'late' | 'busy' | 'held';
} | {
    readonly type: 'restart';
    readonly attempt: number;
    readonly delay: number;
};

interface FifoPaths {
    readonly read: string;
    readonly write: string;
}

interface FifoSessionOptions extends SessionOptions {
    readonly signal?: CancellationSource;
}

declare function fileStore(directory: string | URL): LoopStore;

interface Framing {
    readonly name: string;
}

declare class GenericLoop extends CallbackLoop {
    static readonly STOP = -1;
    static readonly PAUSE: null;
    static readonly CONTINUE = 0;
    constructor(callback: LoopCallback<GenericLoop, Span | null | void>, name: string, options?: CallbackLoopOptions<GenericLoop>);
    protected reportPause(_ms: number): void;
}

type Handler<Session, V, R = unknown> = (value: V, context: {
    readonly session: Session;
} & HandlerContext) => R | PromiseLike<R>;

interface HandlerContext {
    readonly message: Message;
    readonly headers: MessageHeaders;
    readonly session: IpcSession;
    readonly cancellation: Cancellation;
    readonly progress: (value?: unknown) => Promise<SendResult>;
}

type Header = readonly [
    name: string,
    value: string
];

type HeadersInput = Readonly<Record<string, string | number | readonly (string | number)[] | undefined>> | Iterable<readonly [
    name: string,
    value: string | number
]>;

type Interceptor<Call = RpcCall> = (call: Call, next: () => Promise<unknown>) => unknown;

declare const interopFraming: Framing;

declare class IpcPeer<Remote = AnyApi, Local = Remote> extends ServiceLoop {
    readonly onRequest: AddHandler<Remote, Local, 'request'>;
    readonly onMessage: AddHandler<Remote, Local, 'event'>;
    constructor(options?: IpcPeerOptions);
    get sessions(): readonly IpcSession<Remote, Local>[];
    get sessions$(): Observable<IpcSession<Remote, Local>>;
    createProcessSession(command: string, args?: readonly string[], options?: ProcessSessionOptions): IpcSession<Remote, Local>;
    createStdioSession(options?: StdioSessionOptions): IpcSession<Remote, Local>;
    createStreamSession(readable: Readable, writable: Writable, options?: StreamSessionOptions): IpcSession<Remote, Local>;
    createPortSession(port: Worker | MessagePort, options?: SessionOptions): IpcSession<Remote, Local>;
    createFifoSession(paths: FifoPaths, options?: FifoSessionOptions): Promise<IpcSession<Remote, Local>>;
    connect(address: Address, options?: ConnectOptions): Promise<IpcSession<Remote, Local>>;
    listen(address: Address, options?: ListenOptions): Promise<Listener>;
    broadcast<N extends Name<Remote>>(name: N, ...args: Arguments<Remote, N, NotifyOptions>): Promise<number>;
    broadcast(name: AnyName<Remote>, value?: unknown, options?: NotifyOptions): Promise<number>;
    broadcast(instance: object, options?: NotifyOptions): Promise<number>;
    tick(span?: Span | null): Promise<number>;
    tickFor(span: Span): Promise<number>;
    start(): boolean;
    protected loop(): Promise<void>;
}

interface IpcPeerOptions extends LoopOptions, MessageOptions {
    readonly paused?: boolean;
    readonly types?: readonly MessageClass[];
}

declare class IpcSession<Remote = AnyApi, Local = Remote> {
    readonly pid: number | undefined;
    readonly onRequest: AddHandler<Remote, Local, 'request'>;
    readonly onMessage: AddHandler<Remote, Local, 'event'>;
    get messages$(): Observable<ReceivedMessage>;
    get output$(): Observable<SessionOutput>;
    get closed(): Promise<SessionEnd>;
    request<N extends Name<Remote>>(name: N, ...args: Arguments<Remote, N, RequestOptions>): Promise<Reply<Remote, N>>;
    request<R = unknown>(name: AnyName<Remote>, value?: unknown, options?: RequestOptions): Promise<R>;
    request<R = unknown>(instance: object, options?: RequestOptions): Promise<R>;
    notify<N extends Name<Remote>>(name: N, ...args: Arguments<Remote, N, NotifyOptions>): Promise<SendResult>;
    notify(name: AnyName<Remote>, value?: unknown, options?: NotifyOptions): Promise<SendResult>;
    notify(instance: object, options?: NotifyOptions): Promise<SendResult>;
    call(message: Message, options?: Omit<RequestOptions, 'headers'>): Promise<Message>;
    send(message: Message): Promise<SendResult>;
    close(options?: StopOptions): Promise<void>;
    [Symbol.asyncDispose](): Promise<void>;
}

interface Issue {
    readonly message: string;
    readonly path?: readonly (PropertyKey | {
        readonly key: PropertyKey;
    })[] | undefined;
}

declare const jsonSerializer: Serializer;

interface Limits {
    readonly messageBytes: number;
    readonly headerBytes: number;
    readonly inboxMessages: number;
    readonly concurrentRequests: number;
    readonly outboxBytes: number;
}

interface Listener extends AsyncDisposable {
    readonly address: string;
    close(): Promise<void>;
}

interface ListenOptions extends SessionOptions {
    readonly token?: string;
    readonly tls?: TlsOptions;
    readonly insecure?: boolean;
    readonly handshakeTimeout?: Span;
    readonly maxHandshakes?: number;
}

declare class LogMessage {
    static readonly messageName: string;
    readonly message: string;
    readonly level: string;
    constructor(message: string, level?: string);
}

declare abstract class Loop {
    readonly name: string;
    constructor(options?: LoopOptions);
    protected abstract loop(): void | Promise<void>;
    protected startedLoop(): void;
    protected exitedLoop(): void;
    get state(): LoopState;
    get state$(): Observable<LoopState>;
    get events$(): Observable<LoopEvent>;
    get cancellation(): Cancellation;
    isRunning(): boolean;
    start(): boolean;
    stop(options?: StopOptions): Promise<void>;
    join(): Promise<void>;
    status(): LoopStatus;
    toString(): string;
    [Symbol.asyncDispose](): Promise<void>;
}

type LoopCallback<L, R = unknown> = (this: L, loop: L, run: Run) => R | PromiseLike<R>;

interface LoopCluster {
    readonly name: string;
}

type LoopEvent = {
    readonly loop: Loop;
    readonly at: number;
} & EventDetail;

declare class LoopGroup extends ServiceLoop {
    constructor(loops?: Iterable<Loop>, options?: LoopGroupOptions);
    get loops(): readonly Loop[];
    add<L extends Loop>(loop: L): L;
    start(): boolean;
    hold(): void;
    resume(): Promise<void>;
    protected loop(): Promise<void>;
}

interface LoopGroupOptions extends LoopOptions {
    readonly restart?: boolean | RestartOptions;
}

interface LoopOptions {
    readonly name?: string;
    readonly clock?: Clock;
    readonly signal?: CancellationSource;
    readonly unref?: boolean;
    readonly grace?: Span;
}

interface LoopRecord {
    readonly last?: number;
    readonly next?: number;
    readonly unfinished?: number;
    readonly checkpoint?: unknown;
}

type LoopState = 'idle' | 'running' | 'paused' | 'held' | 'stopping' | 'stopped' | 'failed';

interface LoopStatus {
    readonly name: string;
    readonly state: LoopState;
    readonly runs: number;
    readonly failures: number;
    readonly lastRun: {
        readonly startedAt: DateTime;
        readonly duration: number | undefined;
    } | undefined;
    readonly nextRun: DateTime | undefined;
    readonly lastError: unknown;
}

interface LoopStore {
    open(name: string): Promise<LoopStoreEntry>;
}

interface LoopStoreEntry {
    readonly record: LoopRecord | undefined;
    save(record: LoopRecord): Promise<void>;
    close(): Promise<void>;
}

declare class LoopwireError extends Error {
    name: string;
    readonly code: string;
    constructor(code: string, message: string, options?: ErrorOptions);
}

type Member<T> = PromiseLike<T> | ((cancellation: Cancellation) => T | PromiseLike<T>);

type Members = readonly [
] | readonly AnyMember[] | ReadonlyMap<unknown, AnyMember> | Iterable<AnyMember> | Readonly<Record<string, AnyMember>>;

declare class Message {
    readonly headers: MessageHeaders;
    readonly body: Buffer;
    constructor(headers?: HeadersInput, body?: string | Uint8Array);
    get name(): string | undefined;
}

type MessageClass<T extends object = object> = (abstract new (...args: never[]) => T) & {
    readonly messageName?: string;
};

declare class MessageHeaders implements Iterable<Header> {
    constructor(headers?: HeadersInput);
    get(name: string): string | undefined;
    getAll(name: string): string[];
    has(name: string): boolean;
    append(name: string, value: string | number): this;
    set(name: string, value: string | number): this;
    delete(name: string): this;
    [Symbol.iterator](): Iterator<Header>;
    toJSON(): Header[];
}

interface MessageOptions {
    readonly serializer?: Serializer;
    readonly compress?: 'gzip' | false;
    readonly timeout?: Span | null;
    readonly idGenerator?: () => string;
    readonly limits?: Partial<Limits>;
    readonly framing?: Framing;
    readonly stacks?: boolean;
}

declare class MessagePipe implements AsyncIterable<Message> {
    constructor(capacity?: number);
    write(message: Message): Promise<void>;
    read(options?: SignalOptions): Promise<Message | undefined>;
    close(error?: Error): void;
    [Symbol.asyncIterator](): AsyncIterator<Message>;
}

declare class MessageReader implements AsyncIterable<Message> {
    constructor(readable: Readable, options?: MessageStreamOptions);
    read(options?: SignalOptions): Promise<Message | undefined>;
    [Symbol.asyncIterator](): AsyncIterator<Message>;
}

interface MessageStreamOptions {
    readonly limits?: Partial<Pick<Limits, 'messageBytes' | 'headerBytes'>>;
}

declare class MessageWriter {
    constructor(writable: Writable, options?: MessageStreamOptions);
    write(message: Message): Promise<void>;
}

type MethodName<T> = {
    [K in keyof T]-?: T[K] extends (...args: never[]) => unknown ? K : never;
}[keyof T] & string;

type MissedPolicy = 'once' | 'all' | 'skip';

type Name<Api> = string extends keyof Api ? never : keyof Api & string;

interface NotifyOptions {
    readonly headers?: HeadersInput;
}

declare class NullCancellation extends Token {
    subscribe(_callback: Parameters<Cancellation['subscribe']>[0]): () => void;
}

declare class OutputBuffer extends Writable implements PromiseLike<string> {
    constructor();
    bytes(): Promise<Buffer>;
    then<A = string, B = never>(onText?: ((text: string) => A | PromiseLike<A>) | null, onError?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<A | B>;
}

declare class PeriodicLoop extends CallbackLoop {
    constructor(callback: LoopCallback<PeriodicLoop>, name: string, interval: Span | null, options?: PeriodicLoopOptions);
}

interface PeriodicLoopOptions extends CallbackLoopOptions<PeriodicLoop> {
    readonly fixedRate?: boolean;
    readonly immediate?: boolean;
    readonly jitter?: Span;
    readonly cluster?: LoopCluster;
}

declare class PossiblyProcessedCallError extends LoopwireError {
    name: string;
    constructor(message: string, options?: ErrorOptions);
}

declare class ProcessedCallError extends LoopwireError {
    name: string;
    constructor(message: string, options?: ErrorOptions);
}

interface ProcessSessionOptions extends SessionOptions, SpawnOptions {
}

declare class ProtocolError extends LoopwireError {
    name: string;
    constructor(message: string, options?: ErrorOptions);
}

interface ProxyOptions {
    readonly timeout?: Span | null;
    readonly signal?: CancellationSource;
    readonly headers?: HeadersInput;
    onProgress?(this: void, value: unknown): void;
}

declare function race<S extends Members>(members: S, options?: SignalOptions): Promise<AnyResult<S>>;

type ReceivedMessage = Message & {
    readonly value: unknown;
};

declare class Redirect extends LoopwireError {
    name: string;
    readonly address: string;
    constructor(address: Address);
}

declare class RedirectCountExceededError extends UnprocessedCallError {
    name: string;
    readonly code: string;
}

interface RegisterOptions<M extends string = string> {
    readonly validate?: {
        readonly [K in M]?: ArgumentsSchema;
    };
}

declare class RemoteError extends Error {
    name: string;
    readonly remoteName: string;
    readonly code: string | number;
    readonly remoteStack: string | undefined;
    constructor(message: string, details?: ErrorOptions & {
        remoteName?: string;
        code?: string | number;
        remoteStack?: string;
    });
}

type Reply<Api, N extends keyof Api> = NonNullable<Api[N]> extends (...args: never[]) => infer R ? Awaited<R> : never;

interface RequestOptions extends NotifyOptions {
    readonly timeout?: Span | null;
    readonly signal?: CancellationSource;
    onProgress?(this: void, value: unknown): void;
}

interface RestartOptions {
    readonly max?: number;
    readonly within?: Span;
    readonly backoff?: Span;
    readonly maxBackoff?: Span;
}

type Result = {
    readonly value: unknown;
    readonly issues?: undefined;
} | {
    readonly issues: readonly Issue[];
};

type Result<M> = M extends (cancellation: Cancellation) => infer R ? Awaited<R> : Awaited<M>;

declare abstract class ResumableLoop extends Loop {
    pause(span?: Span | null): Promise<void>;
    hold(): void;
    resume(): Promise<void>;
}

declare abstract class ResumableSignalLoop<S = unknown> extends ResumableLoop implements Signalled<S> {
    get signals$(): Observable<S | Error>;
    signal(value: S | Error): void;
    waitSignal<T = never>(promise?: PromiseLike<T>): Promise<S | T>;
    takeSignals(): S[];
}

declare class RetriesCountExceededError extends UnprocessedCallError {
    name: string;
    readonly code: string;
}

declare class RetryLater extends LoopwireError {
    name: string;
    readonly delay: number;
    constructor(span?: Span);
}

interface RetryOptions {
    readonly attempts: number;
    readonly backoff?: Span;
    readonly maxBackoff?: Span;
}

interface RpcCall {
    readonly service: string;
    readonly method: string;
    args: unknown[];
    readonly headers: MessageHeaders;
}

declare class RpcClient {
    constructor(target: Address | readonly Address[] | Pick<IpcSession, 'closed' | 'pid'> | Pick<WorkerPool, 'restart'>, options?: RpcClientOptions);
    createProxy<T, M extends MethodName<T>>(service: Service<T, M>, options?: ProxyOptions): ServiceProxy<T, M>;
    intercept(interceptor: Interceptor): () => void;
    close(options?: StopOptions): Promise<void>;
    [Symbol.asyncDispose](): Promise<void>;
}

interface RpcClientOptions extends Omit<ConnectOptions, 'signal'> {
    readonly retries?: number;
    readonly redirects?: number;
    readonly errors?: readonly ErrorClass[];
    readonly types?: readonly MessageClass[];
    readonly clock?: Clock;
}

declare class RpcRegistry {
    registerRemoteObject<T, M extends MethodName<T>>(service: Service<T, M>, object: NoInfer<ServiceObject<T, M> | ((context: HandlerContext) => ServiceObject<T, M> | Promise<ServiceObject<T, M>>)>, options?: RegisterOptions<NoInfer<M>>): this;
    intercept(interceptor: Interceptor<ServedCall>): () => void;
    serve(target: {
        onRequest(handler: (value: unknown, context: HandlerContext) => unknown): () => void;
    }): () => void;
}

declare class RpcServer<Remote = AnyApi, Local = Remote> extends IpcPeer<Remote, Local> {
    constructor(registry: RpcRegistry, address: Address, options?: RpcServerOptions);
    address(): Promise<string>;
    protected loop(): Promise<void>;
}

interface RpcServerOptions extends IpcPeerOptions, Omit<ListenOptions, 'signal'> {
}

interface Run {
    readonly count: number;
    readonly attempt: number;
    readonly scheduledAt: DateTime;
    readonly cancellation: Cancellation;
    readonly payload: unknown;
    readonly checkpoint: unknown;
    save(value: unknown): Promise<void>;
}

declare function runUntilShutdown(loop: Loop, options?: StopOptions): Promise<ShutdownCause>;

type SendResult = 'sent' | 'closed';

interface Serializer {
    readonly contentType: string;
    encode(value: unknown): Uint8Array | string;
    decode(body: Buffer): unknown;
}

interface ServedCall extends RpcCall {
    readonly context: HandlerContext;
}

interface Service<T, M extends MethodName<T> = MethodName<T>> {
    readonly name: string;
    readonly methods: readonly M[];
    readonly type?: T;
}

declare abstract class ServiceLoop extends ResumableSignalLoop {
    resume(): Promise<void>;
}

type ServiceObject<T, M extends MethodName<T> = MethodName<T>> = {
    readonly [K in M]: T[K] extends (...args: infer A) => infer R ? (...args: A) => Awaited<R> | PromiseLike<Awaited<R>> : never;
};

type ServiceProxy<T, M extends MethodName<T> = MethodName<T>> = {
    readonly [K in M]: T[K] extends (...args: infer A) => infer R ? (...args: A) => Promise<Awaited<R>> : never;
};

declare class SessionClosedError extends LoopwireError {
    name: string;
    readonly exitCode: number | undefined;
    readonly signal: NodeJS.Signals | undefined;
    readonly stderr: string;
    readonly written: boolean;
    constructor(message: string, details?: SessionEnd & {
        stderr?: string;
        written?: boolean;
    });
}

interface SessionEnd {
    readonly error?: Error;
    readonly exitCode?: number;
    readonly signal?: NodeJS.Signals;
}

interface SessionOptions extends MessageOptions {
    readonly grace?: Span;
}

interface SessionOutput {
    readonly source: 'stdout' | 'stderr';
    readonly text: string;
}

interface SessionPairOptions extends SessionOptions, Pick<IpcPeerOptions, 'clock' | 'types'> {
}

declare function settle<S extends Members>(members: S, options?: SignalOptions): Promise<[
    errors: SomeErrors<S>,
    values: SomeResults<S>
]>;

type ShutdownCause = ShutdownSignal | 'parent' | 'ended';

type ShutdownSignal = (typeof SIGNALS)[number];

declare class SignalCancellation extends Token {
    constructor(...signals: readonly NodeJS.Signals[]);
    [Symbol.dispose](): void;
}

interface Signalled<S = unknown> {
    readonly signals$: Observable<S | Error>;
    signal(value: S | Error): void;
    waitSignal<T = never>(promise?: PromiseLike<T>): Promise<S | T>;
    takeSignals(): S[];
}

declare abstract class SignalLoop<S = unknown> extends Loop implements Signalled<S> {
    get signals$(): Observable<S | Error>;
    signal(value: S | Error): void;
    waitSignal<T = never>(promise?: PromiseLike<T>): Promise<S | T>;
    takeSignals(): S[];
}

interface SignalOptions {
    readonly signal?: CancellationSource;
}

declare const SIGNALS: readonly [
    "SIGINT",
    "SIGTERM",
    "SIGHUP"
];

declare function some<S extends Members>(members: S, count: number, options?: SignalOptions): Promise<SomeResults<S>>;

type SomeErrors<S> = ByKey<S, unknown, {
    -readonly [K in keyof S]?: unknown;
}>;

type SomeResults<S> = ByKey<S, AnyResult<S>, Partial<EachResult<S>>>;

type Span = number | string | Duration | {
    readonly [U in Unit | `${Unit}s`]?: number;
};

interface SpawnOptions {
    readonly cwd?: string | URL;
    readonly env?: NodeJS.ProcessEnv;
}

interface StdioSessionOptions extends SessionOptions {
    readonly exitWithParent?: boolean;
}

interface StopOptions {
    readonly grace?: Span;
}

declare const streamIpcFraming: Framing;

interface StreamSessionOptions extends SessionOptions {
    readonly stderr?: Readable;
}

declare function timeout<T>(member: Member<T>, span: Span, options?: TimingOptions): Promise<T>;

declare class TimeoutCancellation extends Token {
    constructor(span: Span, options?: {
        readonly clock?: Clock;
    });
    [Symbol.dispose](): void;
}

declare class TimeoutError extends LoopwireError {
    name: string;
    constructor(message?: string, options?: ErrorOptions);
}

interface Timer {
    set(ms: number): void;
    clear(): void;
}

interface TimingOptions extends SignalOptions {
    readonly clock?: Clock;
    readonly unref?: boolean;
}

declare class Token implements Cancellation {
    isRequested(): boolean;
    throwIfRequested(): void;
    subscribe(callback: (error: CancelledError) => void): () => void;
    get signal(): AbortSignal;
}

type Unit = 'millisecond' | 'second' | 'minute' | 'hour' | 'day' | 'week';

declare class UnprocessedCallError extends LoopwireError {
    name: string;
    constructor(message: string, options?: ErrorOptions);
}

declare const v8Serializer: Serializer;

type Value<Api, N extends keyof Api> = NonNullable<Api[N]> extends (...args: infer A) => unknown ? A[0] : never;

declare class VirtualClock implements Clock {
    constructor(start?: Date);
    get pendingTimers(): number;
    now(): number;
    monotonic(): number;
    createTimer(callback: () => void): Timer;
    advance(span: Span): Promise<void>;
    jump(span: Span): void;
}

declare class WorkerPool<Remote = AnyApi, Local = Remote> extends LoopGroup {
    readonly onRequest: AddHandler<Remote, Local, 'request'>;
    readonly onMessage: AddHandler<Remote, Local, 'event'>;
    readonly broadcast: IpcPeer<Remote, Local>['broadcast'];
    constructor(command: string, args?: readonly string[], options?: WorkerPoolOptions);
    get sessions(): readonly IpcSession<Remote, Local>[];
    get sessions$(): Observable<IpcSession<Remote, Local>>;
    request<N extends Name<Remote>>(name: N, ...args: Arguments<Remote, N, RequestOptions>): Promise<Reply<Remote, N>>;
    request<R = unknown>(name: AnyName<Remote>, value?: unknown, options?: RequestOptions): Promise<R>;
    request<R = unknown>(instance: object, options?: RequestOptions): Promise<R>;
    restart(): Promise<void>;
    protected loop(): Promise<void>;
}

interface WorkerPoolOptions extends Omit<IpcPeerOptions, 'paused'>, SpawnOptions {
    readonly size?: number;
    readonly restart?: boolean | RestartOptions;
    readonly heartbeat?: {
        readonly interval: Span;
        readonly timeout: Span;
    };
    readonly maxWaiting?: number;
}
