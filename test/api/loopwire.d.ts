// Written by `npm run check:api -- --update`.

// loopwire exports
//   Address
//   AnyApi
//   CallbackLoopOptions
//   Cancellation
//   CancellationSource
//   CancelledError
//   ChildLoop
//   ChildLoopOptions
//   Clock
//   CompositeCancellation
//   CompositeError
//   ConnectOptions
//   ControlServer
//   ControlServerOptions
//   CronDialect
//   CronLoop
//   CronLoopOptions
//   CronSchedule
//   CronScheduleOptions
//   DeferredCancellation
//   FifoPaths
//   FifoSessionOptions
//   Framing
//   GenericLoop
//   HandlerContext
//   HeadersInput
//   Health
//   HealthProblem
//   HeartbeatOptions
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
//   LoopSet
//   LoopSetOptions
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
//   OneTimeLoop
//   OneTimeLoopOptions
//   PerformRunOptions
//   PeriodicLoop
//   PeriodicLoopOptions
//   PossiblyProcessedCallError
//   ProblemKind
//   ProcessLoop
//   ProcessLoopOptions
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
//   ResourceLoop
//   ResourceLoopOptions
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
//   RunInterceptor
//   SendResult
//   Serializer
//   ServedCall
//   ServerAddress
//   ServerLoop
//   ServerLoopOptions
//   Service
//   ServiceProxy
//   SessionClosedError
//   SessionEnd
//   SessionOptions
//   SessionOutput
//   ShutdownCause
//   ShutdownOptions
//   SignalCancellation
//   SignalLoop
//   SignalOptions
//   SingletonLoop
//   SingletonLoopOptions
//   Span
//   StatusHandler
//   StatusHandlerOptions
//   StdioSessionOptions
//   StepProgress
//   StopOptions
//   StreamSessionOptions
//   SuspendOptions
//   TimeoutCancellation
//   TimeoutError
//   Timer
//   TimingOptions
//   UnprocessedCallError
//   WorkerPool
//   WorkerPoolOptions
//   all
//   any
//   checkHealth
//   defineService
//   delay
//   fileStore
//   forget
//   graceEnded
//   interceptRuns
//   interopFraming
//   jsonSerializer
//   pathOf
//   performRun
//   race
//   runUntilShutdown
//   settle
//   some
//   statusHandler
//   step
//   streamIpcFraming
//   suspend
//   timeout
//   unsuspend
//   v8Serializer
//   whenReady

// loopwire/loops exports
//   CallbackLoopOptions
//   Cancellation
//   CancellationSource
//   CancelledError
//   Clock
//   CompositeCancellation
//   CompositeError
//   CronDialect
//   CronLoop
//   CronLoopOptions
//   CronSchedule
//   CronScheduleOptions
//   DeferredCancellation
//   GenericLoop
//   Health
//   HealthProblem
//   Loop
//   LoopCallback
//   LoopCluster
//   LoopEvent
//   LoopGroup
//   LoopGroupOptions
//   LoopOptions
//   LoopRecord
//   LoopSet
//   LoopSetOptions
//   LoopState
//   LoopStatus
//   LoopStore
//   LoopStoreEntry
//   LoopwireError
//   Member
//   Members
//   MissedPolicy
//   NullCancellation
//   OneTimeLoop
//   OneTimeLoopOptions
//   PerformRunOptions
//   PeriodicLoop
//   PeriodicLoopOptions
//   ProblemKind
//   ResourceLoop
//   ResourceLoopOptions
//   RestartOptions
//   ResumableLoop
//   ResumableSignalLoop
//   RetryLater
//   RetryOptions
//   Run
//   RunInterceptor
//   SignalLoop
//   SignalOptions
//   SingletonLoop
//   SingletonLoopOptions
//   Span
//   StepProgress
//   StopOptions
//   SuspendOptions
//   TimeoutCancellation
//   TimeoutError
//   Timer
//   TimingOptions
//   all
//   any
//   checkHealth
//   delay
//   forget
//   graceEnded
//   interceptRuns
//   pathOf
//   performRun
//   race
//   settle
//   some
//   step
//   suspend
//   timeout
//   unsuspend
//   whenReady

// loopwire/worker exports
//   Cancellation
//   CancelledError
//   CompositeCancellation
//   CompositeError
//   DeferredCancellation
//   HandlerContext
//   IpcPeer
//   IpcPeerOptions
//   IpcSession
//   LogMessage
//   LoopwireError
//   Message
//   NullCancellation
//   ProtocolError
//   Redirect
//   RemoteError
//   RetryLater
//   RpcRegistry
//   Serializer
//   SessionClosedError
//   Span
//   StdioSessionOptions
//   TimeoutCancellation
//   TimeoutError
//   all
//   any
//   defineService
//   delay
//   jsonSerializer
//   race
//   settle
//   some
//   timeout
//   v8Serializer

// loopwire/testing exports
//   OutputBuffer
//   SessionPairOptions
//   VirtualClock
//   createSessionPair

// loopwire/bullmq exports
//   BullmqClusterOptions
//   bullmqCluster

// loopwire/otel exports
//   enableTelemetry

type AddHandler<Remote, Local, Kind extends 'request' | 'event'> = HandlerMethods<Remote, Local, Kind>['add'];

type Address = string | number;

type AfterJson<T> = unknown extends T ? T : [
    T
] extends [
    Json
] ? T : Converted<T>;

declare function all<S extends Members>(members: S, options?: SignalOptions): Promise<NoInfer<AllResults<S>>>;

type AllResults<S> = S extends ReadonlyMap<infer K, unknown> ? Map<K, AnyResult<S>> : S extends readonly unknown[] ? EachResult<S> : S extends Iterable<unknown> ? AnyResult<S>[] : EachResult<S>;

type Answer<R> = [
    R
] extends [
    void
] ? unknown : Sendable<R> | Message;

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
    readonly connection?: object;
    readonly postgres?: string | object;
    readonly migrate?: boolean;
    readonly prefix?: string;
    readonly lockDuration?: Span;
    readonly stalledInterval?: Span;
}

type ByKey<S, V, AsRecord> = S extends ReadonlyMap<infer K, unknown> ? Map<K, V> : S extends Iterable<unknown> ? Map<number, V> : AsRecord;

type CallArguments<Api, N extends keyof Api> = undefined extends Value<Api, N> ? [
    value?: Sendable<Value<Api, N>>,
    options?: RequestOptions
] : [
    value: Sendable<Value<Api, N>>,
    options?: RequestOptions
];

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

type CancellationSource = Cancellation | AbortSignal | ObservableLike<unknown>;

declare class CancelledError extends LoopwireError {
    name: string;
    constructor(reason?: unknown);
}

declare function checkHealth(loop: Loop): Health;

declare class ChildLoop<Remote = AnyApi, Local = Remote> extends ServiceLoop {
    readonly request: IpcSession<Remote, Local>['request'];
    readonly stream: IpcSession<Remote, Local>['stream'];
    readonly notify: IpcSession<Remote, Local>['notify'];
    readonly onRequest: AddHandler<Remote, Local, 'request'>;
    readonly onMessage: AddHandler<Remote, Local, 'event'>;
    constructor(url: URL, options?: ChildLoopOptions);
    get pid(): number | undefined;
    hold(): void;
    resume(): Promise<void>;
    signal(value: unknown): void;
    protected loop(): Promise<void>;
}

interface ChildLoopOptions extends Omit<IpcPeerOptions, 'paused'>, StartupOptions, SpawnOptions {
    readonly args?: readonly string[];
    readonly heartbeat?: HeartbeatOptions;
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
    readonly heartbeat?: HeartbeatOptions;
}

declare class ControlServer extends Loop {
    constructor(loop: Loop, address: Address, options?: ControlServerOptions);
    address(): Promise<string>;
    protected loop(): Promise<void>;
}

interface ControlServerOptions extends LoopOptions, Pick<ListenOptions, 'token' | 'tls' | 'insecure' | 'handshakeTimeout' | 'maxHandshakes' | 'maxSessions' | 'maxBufferedBytes' | 'frameTimeout' | 'heartbeat'> {
}

type Converted<T> = T extends {
    toJSON(): infer Replacement;
} ? AfterJson<Replacement> : T extends string | number | boolean | null | void ? T : T extends bigint | symbol | Method | ReadonlyMap<unknown, unknown> | ReadonlySet<unknown> ? never : T extends readonly unknown[] ? {
    [K in keyof T]: AfterJson<T[K]>;
} : {
    [K in keyof T as T[K] extends Method ? never : K]: AfterJson<T[K]>;
};

declare function createSessionPair<Remote = AnyApi, Local = Remote>(options?: SessionPairOptions): [
    IpcSession<Remote, Local>,
    IpcSession<Local, Remote>
];

type CronDialect = 'unix' | 'quartz' | 'spring' | 'aws';

declare class CronLoop<C = unknown> extends CallbackLoop {
    readonly schedule: CronSchedule;
    constructor(callback: LoopCallback<CronLoop, unknown, C>, name: string, expression: string, options?: CronLoopOptions);
    reschedule(expression: string, options?: CronScheduleOptions): void;
}

interface CronLoopOptions extends CallbackLoopOptions<CronLoop>, CronScheduleOptions {
    readonly missed?: MissedPolicy;
    readonly jitter?: Span;
    readonly cluster?: LoopCluster;
    readonly maxRepeats?: number;
}

declare class CronSchedule {
    readonly expression: string;
    readonly zone: string;
    readonly dialect: CronDialect;
    constructor(expression: string, options?: CronScheduleOptions);
    next(after?: Date | DateTime | number): DateTime;
    nextMillis(epochMs: number): number;
    take(count: number, after?: Date | DateTime | number): DateTime[];
    toString(): string;
}

interface CronScheduleOptions {
    readonly zone?: string | undefined;
    readonly dialect?: CronDialect | undefined;
}

declare class DeferredCancellation {
    get cancellation(): Cancellation;
    cancel(reason?: unknown): void;
}

declare function defineService<T, M extends MethodName<T> = MethodName<T>>(name: string, methods: readonly M[], options?: {
    readonly streams?: readonly NoInfer<M>[];
}): Service<T, M>;

declare function delay(span: Span, options?: TimingOptions): Promise<void>;

type EachResult<S> = {
    -readonly [K in keyof S]: Result<S[K]>;
};

declare function enableTelemetry(): () => void;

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

type EveryName<Api> = keyof Api & string;

interface FifoPaths {
    readonly read: string;
    readonly write: string;
}

interface FifoSessionOptions extends SessionOptions {
    readonly signal?: CancellationSource;
}

declare function fileStore(directory: string | URL): LoopStore;

declare function forget(loop: Loop): Promise<void>;

interface Framing {
    readonly name: string;
}

declare class GenericLoop<C = unknown> extends CallbackLoop {
    static readonly STOP = -1;
    static readonly PAUSE: null;
    static readonly CONTINUE = 0;
    constructor(callback: LoopCallback<GenericLoop, Span | null | void | ObservableLike<Span | null | void>, C>, name: string, options?: CallbackLoopOptions<GenericLoop>);
    protected reportPause(_ms: number): void;
}

declare function graceEnded(loop: Loop): Cancellation;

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

interface HandlerMethods<Remote, Local, Kind extends 'request' | 'event'> {
    add<N extends Name<Local>>(name: N, handler: NamedHandler<Remote, Local, Kind, N>): () => void;
    add<V = unknown>(name: AnyName<Local> | RegExp | undefined, handler: Handler<IpcSession<Remote, Local>, V>): () => void;
    add<T extends object>(type: MessageClass<T>, handler: Handler<IpcSession<Remote, Local>, T>): () => void;
    add<V = unknown>(handler: Handler<IpcSession<Remote, Local>, V>): () => void;
    add<N extends EveryName<Local>>(name: N, handler: NamedHandler<Remote, Local, Kind, N>): () => void;
}

type Header = readonly [
    name: string,
    value: string
];

type HeadersInput = Readonly<Record<string, string | number | readonly (string | number)[] | undefined>> | Iterable<readonly [
    name: string,
    value: string | number
]>;

interface Health {
    readonly live: boolean;
    readonly ready: boolean;
    readonly problems: readonly HealthProblem[];
}

interface HealthProblem {
    readonly path: string;
    readonly kind: ProblemKind;
    readonly since: number;
    readonly message: string;
}

interface HeartbeatOptions {
    readonly interval: Span;
    readonly timeout: Span;
}

type Interceptor<Call = RpcCall> = (call: Call, next: () => Promise<unknown>) => unknown;

declare function interceptRuns(loop: Loop, interceptor: RunInterceptor): () => void;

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
    broadcast<N extends EveryName<Remote>>(name: N, ...args: Arguments<Remote, N, NotifyOptions>): Promise<number>;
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
    request<N extends EveryName<Remote>>(name: N, ...args: CallArguments<Remote, N>): Promise<Reply<Remote, N>>;
    stream<N extends Name<Remote>>(name: N, ...args: Arguments<Remote, N, RequestOptions>): AsyncIterableIterator<Item<Reply<Remote, N>>>;
    stream<T = unknown>(name: AnyName<Remote>, value?: unknown, options?: RequestOptions): AsyncIterableIterator<T>;
    stream<T = unknown>(instance: object, options?: RequestOptions): AsyncIterableIterator<T>;
    stream<N extends EveryName<Remote>>(name: N, ...args: CallArguments<Remote, N>): AsyncIterableIterator<Item<Reply<Remote, N>>>;
    notify<N extends Name<Remote>>(name: N, ...args: Arguments<Remote, N, NotifyOptions>): Promise<SendResult>;
    notify(name: AnyName<Remote>, value?: unknown, options?: NotifyOptions): Promise<SendResult>;
    notify(instance: object, options?: NotifyOptions): Promise<SendResult>;
    notify<N extends EveryName<Remote>>(name: N, ...args: Arguments<Remote, N, NotifyOptions>): Promise<SendResult>;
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

type Item<R> = R extends AsyncIterable<infer T> ? T : R extends IterableIterator<infer T> ? T : R extends ObservableLike<infer T> ? T : R;

type Json = string | number | boolean | null | readonly Json[] | {
    readonly [key: string]: Json;
};

declare const jsonSerializer: Serializer;

interface Limits {
    readonly messageBytes: number;
    readonly headerBytes: number;
    readonly headerCount?: number;
    readonly jsonDepth?: number;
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
    readonly maxSessions?: number;
    readonly maxBufferedBytes?: number;
    readonly frameTimeout?: Span | null;
    readonly heartbeat?: HeartbeatOptions;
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
    get cancellation(): Cancellation & InteropObservable<CancelledError>;
    isRunning(): boolean;
    start(): boolean;
    stop(options?: StopOptions): Promise<void>;
    join(): Promise<void>;
    status(): LoopStatus;
    toString(): string;
    [Symbol.asyncDispose](): Promise<void>;
}

type LoopCallback<L, R = unknown, C = unknown> = (this: L, loop: L, run: Run<C>) => R | PromiseLike<R>;

interface LoopCluster {
    readonly name: string;
}

type LoopEvent = {
    readonly loop: Loop;
    readonly at: number;
} & EventDetail;

declare class LoopGroup extends SupervisorLoop {
    constructor(loops?: Iterable<Loop>, options?: LoopGroupOptions);
    get loops(): readonly Loop[];
    add<L extends Loop>(loop: L): L;
    remove(loop: Loop): Promise<boolean>;
    protected loop(): Promise<void>;
}

interface LoopGroupOptions extends LoopOptions {
    readonly restart?: boolean | RestartOptions;
    readonly runsAtOnce?: number;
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
    readonly repeats?: number;
    readonly checkpoint?: unknown;
    readonly steps?: StoredSteps;
    readonly suspension?: StoredSuspension;
}

declare class LoopSet<L extends Loop = Loop> extends SupervisorLoop {
    constructor(options?: LoopSetOptions);
    get size(): number;
    get loops(): readonly L[];
    get(name: string): L | undefined;
    add<M extends L>(loop: M): M;
    remove(loopOrName: L | string): Promise<boolean>;
    protected loop(): Promise<void>;
}

interface LoopSetOptions extends LoopOptions {
    readonly restart?: boolean | RestartOptions;
    readonly runsAtOnce?: number;
}

type LoopState = 'idle' | 'running' | 'paused' | 'held' | 'stopping' | 'stopped' | 'failed';

interface LoopStatus {
    readonly name: string;
    readonly state: LoopState;
    readonly ready?: boolean;
    readonly runs: number;
    readonly failures: number;
    readonly lastRun: {
        readonly startedAt: DateTime;
        readonly duration: number | undefined;
    } | undefined;
    readonly nextRun: DateTime | undefined;
    readonly lastError: unknown;
    readonly suspension?: {
        readonly since: DateTime;
        readonly until?: DateTime;
        readonly reason?: string;
    };
    readonly steps?: readonly string[];
    readonly queued?: true;
}

interface LoopStore {
    open(name: string): Promise<LoopStoreEntry>;
    delete?(name: string): Promise<void>;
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
    readonly mapError?: (error: unknown, context: HandlerContext) => unknown;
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
    readonly limits?: Partial<Pick<Limits, 'messageBytes' | 'headerBytes' | 'headerCount'>>;
}

declare class MessageWriter {
    constructor(writable: Writable, options?: MessageStreamOptions);
    write(message: Message): Promise<void>;
}

type Method = (...args: never[]) => unknown;

type MethodName<T> = {
    [K in keyof T]-?: T[K] extends (...args: never[]) => unknown ? K : never;
}[keyof T] & string;

type MissedPolicy = 'once' | 'all' | 'skip';

type Name<Api> = string extends keyof Api ? never : keyof Api & string;

type NamedHandler<Remote, Local, Kind, N extends keyof Local> = Handler<IpcSession<Remote, Local>, Kind extends 'request' ? Received<Value<Local, N>> : Value<Local, N>, Kind extends 'request' ? Answer<Reply<Local, N>> : unknown>;

interface NotifyOptions {
    readonly headers?: HeadersInput;
}

declare class NullCancellation extends Token {
    subscribe(_callback: Parameters<Cancellation['subscribe']>[0]): () => void;
}

declare const OBSERVABLE: typeof Symbol.observable;

type ObservableLike<T> = Observable<T> | InteropObservable<T>;

declare class OneTimeLoop<C = unknown> extends CallbackLoop {
    readonly at: DateTime;
    constructor(callback: LoopCallback<OneTimeLoop, unknown, C>, name: string, at: Date | DateTime | string, options?: OneTimeLoopOptions);
}

interface OneTimeLoopOptions extends CallbackLoopOptions<OneTimeLoop> {
    readonly zone?: string;
    readonly missed?: 'once' | 'skip';
    readonly cluster?: LoopCluster;
    readonly maxRepeats?: number;
}

declare const OPTIONS: readonly [
    "timeout",
    "retry",
    "onError",
    "store"
];

declare class OutputBuffer extends Writable implements PromiseLike<string> {
    constructor();
    bytes(): Promise<Buffer>;
    then<A = string, B = never>(onText?: ((text: string) => A | PromiseLike<A>) | null, onError?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<A | B>;
}

declare function pathOf(loop: Loop): string;

declare function performRun<L extends Loop, R, C = unknown>(loop: L, callback: LoopCallback<L, R | ObservableLike<R>, C>, options?: PerformRunOptions<L> & {
    readonly onError?: undefined;
}): Promise<R>;

declare function performRun<L extends Loop, R, C = unknown>(loop: L, callback: LoopCallback<L, R | ObservableLike<R>, C>, options: PerformRunOptions<L>): Promise<R | undefined>;

type PerformRunOptions<L = Loop> = Pick<CallbackLoopOptions<L>, (typeof OPTIONS)[number]>;

declare class PeriodicLoop<C = unknown> extends CallbackLoop {
    constructor(callback: LoopCallback<PeriodicLoop, unknown, C>, name: string, interval: Span | null, options?: PeriodicLoopOptions);
    reschedule(interval: Span | null): void;
}

interface PeriodicLoopOptions extends CallbackLoopOptions<PeriodicLoop> {
    readonly fixedRate?: boolean;
    readonly immediate?: boolean;
    readonly jitter?: Span;
    readonly cluster?: LoopCluster;
    readonly maxRepeats?: number;
}

declare class PossiblyProcessedCallError extends LoopwireError {
    name: string;
    constructor(message: string, options?: ErrorOptions);
}

type ProblemKind = 'starting' | 'stopping' | 'stuck' | 'failed' | 'slow' | 'failing' | 'restarting' | 'disconnected';

declare class ProcessedCallError extends LoopwireError {
    name: string;
    constructor(message: string, options?: ErrorOptions);
}

declare class ProcessLoop extends Loop {
    constructor(command: string, args?: readonly string[], options?: ProcessLoopOptions);
    get pid(): number | undefined;
    get output$(): Observable<SessionOutput>;
    protected loop(): Promise<void>;
}

interface ProcessLoopOptions extends StartupOptions, SpawnOptions {
    readonly ready?: ReadyOption | string;
    readonly stdin?: 'open';
    readonly stopSignal?: NodeJS.Signals;
}

interface ProcessSessionOptions extends SessionOptions, SpawnOptions {
}

declare class ProtocolError extends LoopwireError {
    name: string;
    constructor(message: string, options?: ErrorOptions);
}

interface ProxyOptions<Progress = unknown> {
    readonly timeout?: Span | null;
    readonly signal?: CancellationSource;
    readonly headers?: HeadersInput;
    onProgress?(this: void, value: Progress): void;
}

type ProxyResult<R> = 0 extends 1 & R ? Promise<R> : [
    R
] extends [
    never
] ? Promise<never> : [
    R
] extends [
    Streamable
] ? AsyncIterableIterator<Item<R>> : Promise<R>;

declare function race<S extends Members>(members: S, options?: SignalOptions): Promise<AnyResult<S>>;

type ReadyOption = RegExp | number | ((cancellation: Cancellation) => boolean | PromiseLike<boolean>);

type Received<V> = V extends AsyncIterable<unknown> ? V : V extends Streamable ? AsyncIterable<Item<V>> : V;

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
    readonly errors?: readonly unknown[];
    constructor(message: string, details?: ErrorOptions & {
        remoteName?: string;
        code?: string | number;
        remoteStack?: string;
    });
}

type Reply<Api, N extends keyof Api> = NonNullable<Api[N]> extends (...args: never[]) => infer R ? Awaited<R> : never;

interface RequestOptions<Progress = unknown> extends NotifyOptions {
    readonly timeout?: Span | null;
    readonly signal?: CancellationSource;
    onProgress?(this: void, value: Progress): void;
}

declare class ResourceLoop<T> extends Loop {
    constructor(open: (cancellation: Cancellation) => T | PromiseLike<T>, options?: ResourceLoopOptions<T>);
    get value(): T;
    protected loop(): Promise<void>;
}

interface ResourceLoopOptions<T> extends StartupOptions {
    readonly close?: (value: T, cancellation: Cancellation) => unknown;
    readonly watch?: (value: T, fail: (error?: unknown) => void) => unknown;
    readonly check?: (value: T, cancellation: Cancellation) => unknown;
    readonly checkInterval?: Span;
}

interface RestartOptions {
    readonly max?: number;
    readonly within?: Span;
    readonly backoff?: Span;
    readonly maxBackoff?: Span;
    readonly dependents?: boolean;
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

interface Run<C = unknown> {
    readonly count: number;
    readonly attempt: number;
    readonly repeats?: number;
    readonly scheduledAt: DateTime;
    readonly cancellation: Cancellation;
    readonly payload: unknown;
    readonly checkpoint: C | undefined;
    save(value: C | undefined): Promise<void>;
}

type RunInterceptor = (context: Try, next: () => Promise<unknown>) => unknown;

declare function runUntilShutdown<Signal extends NodeJS.Signals>(loop: Loop, options: ShutdownOptions<Signal> & {
    readonly signals: readonly Signal[];
}): Promise<ShutdownCause<Signal>>;

declare function runUntilShutdown(loop: Loop, options?: ShutdownOptions): Promise<ShutdownCause>;

type Sendable<V> = V | (V extends Streamable ? Streamable<Item<V>> : never);

type SendResult = 'sent' | 'closed';

interface Serializer {
    readonly contentType: string;
    encode(value: unknown): Uint8Array | string;
    decode(body: Buffer): unknown;
}

interface ServedCall extends RpcCall {
    readonly context: HandlerContext;
}

type ServerAddress = {
    readonly host: string;
    readonly port: number;
} | string;

type ServerFactory = (cancellation: Cancellation) => Server | PromiseLike<Server>;

declare class ServerLoop extends Loop {
    constructor(server: Server | ServerFactory, listen: NetListenOptions, options?: ServerLoopOptions);
    address(): Promise<ServerAddress>;
    protected loop(): Promise<void>;
}

interface ServerLoopOptions extends StartupOptions {
    readonly streamGrace?: Span;
}

interface Service<T, M extends MethodName<T> = MethodName<T>> {
    readonly name: string;
    readonly methods: readonly M[];
    readonly streams?: readonly M[];
    readonly type?: T;
}

declare abstract class ServiceLoop extends ResumableSignalLoop {
    start(): boolean;
    resume(): Promise<void>;
}

type ServiceObject<T, M extends MethodName<T> = MethodName<T>> = {
    readonly [K in M]: T[K] extends (...args: infer A) => infer R ? (...args: {
        [I in keyof A]: Received<A[I]>;
    }) => Sendable<Awaited<R>> | PromiseLike<Sendable<Awaited<R>>> : never;
};

type ServiceProxy<T, M extends MethodName<T> = MethodName<T>> = {
    readonly [K in M]: T[K] extends (...args: infer A) => infer R ? (...args: {
        [I in keyof A]: Sendable<A[I]>;
    }) => ProxyResult<Awaited<R>> : never;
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

type ShutdownCause<Signal extends NodeJS.Signals = ShutdownSignal> = Signal | 'parent' | 'ended';

interface ShutdownOptions<Signal extends NodeJS.Signals = ShutdownSignal> extends StopOptions {
    readonly drainDelay?: Span;
    readonly exit?: boolean;
    readonly signals?: readonly Signal[];
}

type ShutdownSignal = 'SIGINT' | 'SIGTERM' | 'SIGHUP';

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

declare class SingletonLoop extends SupervisorLoop {
    constructor(loop: Loop, name: string, options: SingletonLoopOptions);
    get isLeader(): boolean;
    protected loop(): Promise<void>;
}

interface SingletonLoopOptions extends Omit<LoopOptions, 'name' | 'unref'> {
    readonly cluster: LoopCluster;
}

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

interface StartupOptions extends LoopOptions {
    readonly startTimeout?: Span | null;
}

declare function statusHandler(loop: Loop, options?: StatusHandlerOptions): StatusHandler;

type StatusHandler = (request: {
    readonly method?: string;
    readonly url?: string;
}, response: {
    writeHead(status: number, headers: Record<string, string>): unknown;
    end(body: string): unknown;
}, next?: () => void) => void;

interface StatusHandlerOptions {
    readonly page?: boolean;
}

interface StdioSessionOptions extends SessionOptions {
    readonly exitWithParent?: boolean;
}

declare function step<T, C = unknown>(run: Run, name: string, work: (progress: StepProgress<C>) => T | ObservableLike<T> | PromiseLike<T | ObservableLike<T>>): Promise<AfterJson<T>>;

interface StepProgress<C = unknown> {
    readonly cursor: AfterJson<C> | undefined;
    readonly save: (cursor: C) => Promise<void>;
}

interface StopOptions {
    readonly grace?: Span;
}

interface StoredStep {
    readonly name: string;
    readonly value?: unknown;
}

interface StoredSteps {
    readonly slot: number;
    readonly done: readonly StoredStep[];
    readonly cursors: readonly StoredStep[];
}

interface StoredSuspension {
    readonly since: number;
    readonly until?: number;
    readonly reason?: string;
}

type Streamable<T = unknown> = AsyncIterable<T> | IterableIterator<T> | ObservableLike<T>;

declare const streamIpcFraming: Framing;

interface StreamSessionOptions extends SessionOptions {
    readonly stderr?: Readable;
}

declare abstract class SupervisorLoop extends ServiceLoop {
    start(): boolean;
    hold(): void;
    resume(): Promise<void>;
}

declare function suspend(loop: Loop, options?: SuspendOptions): Promise<void>;

interface SuspendOptions {
    readonly reason?: string;
    readonly until?: Date | DateTime | string;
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
    [OBSERVABLE](): Subscribable<CancelledError>;
}

interface Try {
    readonly loop: Loop;
    readonly run: Run;
}

type Unit = 'millisecond' | 'second' | 'minute' | 'hour' | 'day' | 'week';

declare class UnprocessedCallError extends LoopwireError {
    name: string;
    constructor(message: string, options?: ErrorOptions);
}

declare function unsuspend(loop: Loop): Promise<void>;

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

declare function whenReady(loop: Loop): Promise<void>;

declare class WorkerPool<Remote = AnyApi, Local = Remote> extends LoopGroup {
    readonly onRequest: AddHandler<Remote, Local, 'request'>;
    readonly onMessage: AddHandler<Remote, Local, 'event'>;
    readonly broadcast: IpcPeer<Remote, Local>['broadcast'];
    constructor(url: URL, options?: WorkerPoolOptions);
    constructor(command: string, args?: readonly string[], options?: WorkerPoolOptions);
    get sessions(): readonly IpcSession<Remote, Local>[];
    get sessions$(): Observable<IpcSession<Remote, Local>>;
    load(): {
        readonly waiting: number;
        readonly running: number;
        readonly workers: number;
    };
    request<N extends Name<Remote>>(name: N, ...args: Arguments<Remote, N, RequestOptions>): Promise<Reply<Remote, N>>;
    request<R = unknown>(name: AnyName<Remote>, value?: unknown, options?: RequestOptions): Promise<R>;
    request<R = unknown>(instance: object, options?: RequestOptions): Promise<R>;
    request<N extends EveryName<Remote>>(name: N, ...args: CallArguments<Remote, N>): Promise<Reply<Remote, N>>;
    stream<N extends Name<Remote>>(name: N, ...args: Arguments<Remote, N, RequestOptions>): AsyncIterableIterator<Item<Reply<Remote, N>>>;
    stream<T = unknown>(name: AnyName<Remote>, value?: unknown, options?: RequestOptions): AsyncIterableIterator<T>;
    stream<T = unknown>(instance: object, options?: RequestOptions): AsyncIterableIterator<T>;
    stream<N extends EveryName<Remote>>(name: N, ...args: CallArguments<Remote, N>): AsyncIterableIterator<Item<Reply<Remote, N>>>;
    restart(): Promise<void>;
    remove(loop: Loop): Promise<boolean>;
    protected loop(): Promise<void>;
}

interface WorkerPoolOptions extends Omit<IpcPeerOptions, 'paused'>, SpawnOptions {
    readonly size?: number;
    readonly timeout?: Span | null;
    readonly restart?: boolean | RestartOptions;
    readonly heartbeat?: HeartbeatOptions;
    readonly maxWaiting?: number;
    readonly maxQueue?: number;
    readonly concurrency?: number;
    readonly runTimeout?: Span | null;
    readonly recycle?: {
        readonly calls?: number;
        readonly memory?: number;
    };
    readonly startTimeout?: Span | null;
}
