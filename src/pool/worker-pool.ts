import { availableParallelism } from 'node:os';
import type { Observable } from 'rxjs';
import { type Loop, LoopGroup, LoopwireError, type RestartOptions, type Span } from '../../loops/index.js';
import {
  CAN_RESTART,
  CLOCK,
  Deferred,
  FAIL,
  HALT,
  invalidValue,
  MEMBERS,
  messageOf,
  noop,
  pickOptions,
  report,
  requireCount,
  requireOptions,
  show,
  type Stopping,
  STOPPING,
  toLength,
} from '../../loops/internal.js';
import { IpcPeer, PUMP } from '../peer/peer.js';
import { type Encoder, toCallSettings } from '../session/callee.js';
import { nameOfInstance, requireName } from '../session/codec.js';
import type { AddHandler } from '../session/handler-types.js';
import { PEER_OPTIONS, REQUEST_OPTIONS } from '../session/option-names.js';
import { type IpcPeerOptions, toSessionSettings } from '../session/options.js';
import type { Route } from '../session/route.js';
import { INSIDE, type IpcSession } from '../session/session.js';
import type { AnyApi, AnyName, Arguments, Name, Reply, RequestOptions } from '../session/types.js';
import { WaitingCalls } from '../session/waiting-calls.js';
import { requireCommand, type SpawnOptions } from '../transport/child-link.js';
import type { Frame } from '../wire/frame.js';
import { PoolCall } from './pool-call.js';
import { PoolRoute } from './pool-route.js';
import { type Heartbeat, WorkerLoop, type WorkerOwner } from './worker-loop.js';

/** The options of `WorkerPool`. */
export interface WorkerPoolOptions extends Omit<IpcPeerOptions, 'paused'>, SpawnOptions {
  /** How many children. Default: the number of cores. */
  readonly size?: number;
  /** How a worker that dies is replaced, as in a `LoopGroup`. Default: `true`. With `false` it fails the pool. */
  readonly restart?: boolean | RestartOptions;
  /** Asks each worker for a sign of life every `interval`, and replaces one that gives none within `timeout`. */
  readonly heartbeat?: { readonly interval: Span; readonly timeout: Span };
  /** How many calls may wait while no worker is up. Default: 10,000. */
  readonly maxWaiting?: number;
}

/** @internal The key of what an RpcClient needs from a pool. */
export const ROUTE = Symbol('route');

const OPTIONS = [
  'size',
  'restart',
  'heartbeat',
  'maxWaiting',
  'cwd',
  'env',
  ...PEER_OPTIONS.filter((name) => name !== 'paused'),
];

const isSpawnError = (error: unknown): boolean =>
  error instanceof LoopwireError && error.code === 'ERR_SPAWN';

/**
 * A group of supervised children that run one command. Calls go to the least busy; a worker that dies is
 * replaced; stopping lets calls in flight finish. A pool that has never been started starts with its first call.
 */
export class WorkerPool<Remote = AnyApi, Local = Remote> extends LoopGroup {
  /** Answers the workers' requests, as a peer's `onRequest` does. */
  readonly onRequest: AddHandler<Remote, Local, 'request'>;
  /** Handles the workers' events. */
  readonly onMessage: AddHandler<Remote, Local, 'event'>;
  /** Sends an event to every worker that is running, as a peer's `broadcast` does. */
  readonly broadcast: IpcPeer<Remote, Local>['broadcast'];
  /** @internal */
  readonly [ROUTE]: Route & { readonly timeoutMs: number };
  readonly #peer: IpcPeer<Remote, Local>;
  readonly #workers: WorkerLoop[] = [];
  readonly #waiting: WaitingCalls;
  #change: Deferred | undefined;
  #restarts: Promise<void> = Promise.resolve();
  #failure: unknown;
  #hasToldCallers = false;

  /** The children are started as by `createProcessSession`. */
  constructor(command: string, args: readonly string[] = [], options: WorkerPoolOptions = {}) {
    requireCommand(command, args);
    requireOptions(options, 'A WorkerPool', new.target === WorkerPool ? OPTIONS : undefined);
    super([], { ...options, restart: options.restart ?? true });
    const { size = availableParallelism(), maxWaiting = 10_000, cwd, env, clock, unref } = options;
    if (requireCount(size, 'The size of a pool', 1) === Infinity)
      throw invalidValue('A pool needs a finite size.');
    const peer = (this.#peer = this.add(
      new IpcPeer<Remote, Local>({ ...pickOptions(options, PEER_OPTIONS), name: 'peer', signal: undefined }),
    ));
    this.onRequest = peer.onRequest;
    this.onMessage = peer.onMessage;
    this.broadcast = (...message: unknown[]) => (this.#open(), peer.broadcast(...(message as [object])));

    const awaited = `a worker of the pool ${show(this.name)}`;
    this.#waiting = new WaitingCalls(this[CLOCK], requireCount(maxWaiting, 'maxWaiting'), awaited);
    const route = new PoolRoute(this.#workers, this.#waiting, peer[PUMP], () => this.#open());
    this[ROUTE] = Object.assign(route, { timeoutMs: toSessionSettings(options).timeoutMs });
    const owner: WorkerOwner = {
      heartbeat: toHeartbeat(options.heartbeat),
      isDraining: () => peer[PUMP].isDraining,
      spawn: () => peer.createProcessSession(command, args, { cwd, env })[INSIDE],
      onChange: () => {
        route.serve();
        this.#change?.resolve();
        this.#change = undefined;
      },
    };
    for (let number = 1; number <= size; number++) {
      this.#workers.push(this.add(new WorkerLoop(owner, { name: `worker-${number}`, clock, unref })));
    }
  }

  /** The sessions of the children that are running. */
  get sessions(): readonly IpcSession<Remote, Local>[] {
    return this.#peer.sessions;
  }

  /** Those sessions one by one, then each new child's, in time to attach handlers or read its `output$`. */
  get sessions$(): Observable<IpcSession<Remote, Local>> {
    return this.#peer.sessions$;
  }

  /**
   * As a session's `request`, on the least busy worker. While none is up it waits, within its timeout. It moves
   * to another worker only if the first is known not to have run it.
   */
  request<N extends Name<Remote>>(
    name: N,
    ...args: Arguments<Remote, N, RequestOptions>
  ): Promise<Reply<Remote, N>>;
  request<R = unknown>(name: AnyName<Remote>, value?: unknown, options?: RequestOptions): Promise<R>;
  request<R = unknown>(instance: object, options?: RequestOptions): Promise<R>;
  request(what: unknown, value?: unknown, options?: RequestOptions): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const route = this[ROUTE];
      if (typeof what !== 'string')
        [what, value, options] = [nameOfInstance(what), what, value as RequestOptions];
      if (options !== undefined) requireOptions(options, 'request(name, value, options)', REQUEST_OPTIONS);
      const settings = toCallSettings(options, route.timeoutMs);
      const encode = (encoder: Encoder): Frame => encoder.encode(requireName(what), value, options?.headers);
      new PoolCall(settings, this[CLOCK].monotonic() + settings.timeoutMs, encode, resolve, reject).send(
        route,
      );
    });
  }

  /**
   * Replaces the workers one at a time, so that no call fails: an old one leaves once its successor is up and its
   * calls have ended. Rejects, and keeps the old ones that remain, if a new one does not come up or the pool stops.
   */
  restart(): Promise<void> {
    const restarted = this.#restarts.then(async () => {
      for (const worker of this.#workers) await this.#replace(worker);
    });
    this.#restarts = restarted.catch(noop);
    return restarted;
  }

  /** @internal */
  override [HALT](graceMs?: number): Stopping | undefined {
    const stopping = super[HALT](graceMs);
    if (!stopping) return undefined;
    // All at once, where a group would go member by member.
    for (const loop of [this.#peer, ...this.#workers]) loop[HALT](stopping.graceLeft);
    this.#hasToldCallers ||= this.#waiting.size > 0;
    this.#waiting.failAll(this.#closedError());
    return stopping;
  }

  /** @internal */
  override [FAIL](error: unknown): void {
    // A missing command fails every worker alike.
    if (this[STOPPING] && isSpawnError(error) && isSpawnError(this.#failure)) return;
    if (!this[STOPPING]) this.#failure = error;
    super[FAIL](error);
  }

  /** @internal */
  override [CAN_RESTART](error: unknown): boolean {
    return error instanceof LoopwireError && !isSpawnError(error);
  }

  /** @internal */
  override [MEMBERS](): readonly Loop[] {
    return this.loops.filter((loop) => loop !== this.#peer);
  }

  protected override loop(): Promise<void> {
    this.#failure = undefined;
    return super.loop();
  }

  #open(): Error | undefined {
    if (this.state === 'idle') {
      this.start();
      // Nobody asked for the start, so nobody joins it. Its failure is every call's error, and must not end the process.
      this.join().catch((error: unknown) => report(this, error, this.#hasToldCallers));
    }
    return this.isRunning() && !this[STOPPING] ? undefined : this.#closedError();
  }

  #closedError(): Error {
    const cause = this.#failure;
    const pool = `The pool ${show(this.name)}`;
    if (cause === undefined) return new LoopwireError('ERR_STOPPING', `${pool} has been stopped.`);
    return new LoopwireError('ERR_POOL_FAILED', `${pool} has failed: ${messageOf(cause)}`, { cause });
  }

  #requireRunning(): void {
    if (this.state === 'idle')
      throw new LoopwireError('ERR_NOT_RUNNING', `The pool ${show(this.name)} has not been started.`);
    if (!this.isRunning() || this[STOPPING]) throw this.#closedError();
  }

  async #replace(worker: WorkerLoop): Promise<void> {
    this.#requireRunning();
    const successor = await worker.startSuccessor(this.cancellation).finally(() => this.#requireRunning());
    // Its calls have timeouts of their own.
    worker[HALT](Infinity);
    if (worker.isRunning()) await worker.join().catch(noop);
    this.#requireRunning();
    worker.startWith(successor);
    const exited = worker.join();
    while (worker.phase === 'starting') await (this.#change ??= new Deferred()).promise;
    if (worker.phase === 'up') return;
    await exited;
    throw this.#closedError();
  }
}

function toHeartbeat(option: WorkerPoolOptions['heartbeat']): Heartbeat | undefined {
  if (option === undefined) return undefined;
  requireOptions(option, 'heartbeat', ['interval', 'timeout']);
  return {
    intervalMs: toLength(option.interval, 'heartbeat.interval'),
    timeoutMs: toLength(option.timeout, 'heartbeat.timeout'),
  };
}
