import type { Observable } from 'rxjs';
import { type Loop, LoopGroup, LoopwireError } from '../../loops/index.js';
import {
  announceReadiness,
  CAN_RESTART,
  CLOCK,
  DIAGNOSE,
  expectedGraceMs,
  FAIL,
  type Finding,
  HALT,
  inContextOf,
  inThisContext,
  invalidValue,
  IS_READY,
  MEMBERS,
  messageOf,
  noop,
  report,
  requireOptions,
  show,
  STOPPING,
  type Stopping,
  toToken,
} from '../../loops/internal.js';
import { SessionClosedError } from '../errors.js';
import { BROADCAST, type IpcPeer, PUMP } from '../peer/peer.js';
import { Codec } from '../session/values/codec.js';
import type { AddHandler } from '../session/receiving/handler-types.js';
import { ClassTable } from '../session/values/message-classes.js';
import { toSessionSettings } from '../session/options.js';
import { makeRequest, makeStream } from '../session/sending/request.js';
import { encodeEvent, INSIDE, type IpcSession } from '../session/session.js';
import type {
  AnyApi,
  AnyName,
  Arguments,
  CallArguments,
  EveryName,
  Item,
  Name,
  NotifyOptions,
  Reply,
  RequestOptions,
} from '../session/types.js';
import { CHILD_NAME, isSpawnError } from '../transport/child/spawn.js';
import { Balancer } from './balancer.js';
import { POOL_OPTIONS, toPoolSettings, type WorkerPoolOptions } from './options.js';
import { type CallTarget, requestInPool } from './pool-call.js';
import { PoolPeer } from './pool-peer.js';
import { PoolQueue } from './pool-queue.js';
import { toProgram } from './program.js';
import { runningPools } from './running-pools.js';
import { findStuck } from './stuck-workers.js';
import { WorkerLoop } from './worker-loop.js';
import { type ProcessOwner, WorkerProcess } from './worker-process.js';

/** @internal The key of what an RpcClient needs from a pool. */
export const ROUTE = Symbol('route');

/**
 * A group of supervised children that run one program. Calls wait in the pool, first in, first out, until a worker
 * can begin them soon. A worker that dies is replaced, and a stop serves the calls that have been made. A pool that
 * has never been started starts with its first call.
 *
 * A held pool still sends calls, while the workers' own requests and events wait. With `unref`, it keeps the process
 * alive only while it has calls or a worker is starting.
 *
 * @example
 * ```ts
 * import { WorkerPool } from 'loopwire';
 *
 * const pool = new WorkerPool(new URL('./worker.js', import.meta.url), { size: 4, runTimeout: '10s' });
 * console.log(await pool.request('hash', 'text'));
 * await pool.stop();
 * ```
 */
export class WorkerPool<Remote = AnyApi, Local = Remote> extends LoopGroup {
  /** Answers the workers' requests, as a peer's `onRequest` does. */
  readonly onRequest: AddHandler<Remote, Local, 'request'>;
  /** Handles the workers' events. */
  readonly onMessage: AddHandler<Remote, Local, 'event'>;
  /** Sends an event to every worker that is running, after the calls made before it and before later ones. */
  readonly broadcast: IpcPeer<Remote, Local>['broadcast'];
  /** @internal */
  readonly [ROUTE]: PoolQueue;
  readonly #peer: PoolPeer<Remote, Local>;
  readonly #places: WorkerLoop[] = [];
  readonly #balancer = new Balancer(this.#places);
  readonly #target: CallTarget;
  readonly #spawn: () => WorkerProcess;
  /** Starts the pool in the async context that made it, not in that of whoever makes the first call. */
  readonly #startUnasked = inThisContext(() => this.start());
  #restarts: Promise<void> = Promise.resolve();
  #failure: unknown;
  #hasToldCallers = false;
  #stuckSince: number | undefined;

  /** Runs the file with this Node and its flags, so that a TypeScript loader works in the workers too. */
  constructor(url: URL, options?: WorkerPoolOptions);
  /** The children are started as by `createProcessSession`. */
  constructor(command: string, args?: readonly string[], options?: WorkerPoolOptions);
  constructor(
    program: URL | string,
    second?: readonly string[] | WorkerPoolOptions,
    third?: WorkerPoolOptions,
  ) {
    const { command, args, name, options, check, spawnHint } = toProgram(program, second, third);
    requireOptions(options, 'A WorkerPool', new.target === WorkerPool ? POOL_OPTIONS : undefined);
    super([], { ...options, restart: options.restart ?? true });
    const settings = toPoolSettings(options);
    const { cwd, env, unref } = options;
    const clock = this[CLOCK];
    const mayDeadlock = Math.min(settings.concurrency, settings.maxCalls, settings.maxMemory) < Infinity;
    const peer = (this.#peer = this.add(new PoolPeer<Remote, Local>(this, settings.peer, mayDeadlock)));
    const codec = new Codec(toSessionSettings(settings.peer), new ClassTable());
    const isClosing = (): boolean => peer[PUMP].isDraining;
    const onChange = (): void => this.#onChange();
    const route = (this[ROUTE] = new PoolQueue({
      name: this.name,
      clock,
      settings,
      isClosing,
      isUnref: unref === true,
      report: (error) => report(this, error),
      encoder: codec,
      balancer: this.#balancer,
      open: () => this.#open(),
      isInHandler: () => peer.isInHandler,
      onServed: () => this.#closeIfServed(),
    }));
    this.#target = { codec, clock, route };
    const spawn = (): WorkerProcess => {
      check();
      const spawnOptions = { cwd, env, grace: expectedGraceMs(this), [CHILD_NAME]: name };
      const session = peer.createProcessSession(command, args, spawnOptions)[INSIDE];
      const owner: ProcessOwner = {
        clock,
        settings,
        spawnHint,
        onChange,
        isUnref: unref === true,
        closing: toToken(peer.cancellation),
        hasBacklog: () => route.waiting > 0,
        mayRecall: (call) => route.mayRecall(call),
        requeue: (call) => route.wait(call),
        onRoom: () => {
          if (route.waiting > 0 || this[STOPPING]) route.serveSoon();
        },
      };
      return this.#balancer.add(new WorkerProcess(owner, session));
    };
    // A worker's pipes and timers keep the async context in which it was spawned, which must not be some caller's.
    this.#spawn = () => inContextOf(this, spawn);
    const owner = { spawn: this.#spawn, isStopping: () => this[STOPPING] !== undefined, isClosing, onChange };
    for (let number = 1; number <= settings.size; number++)
      this.#places.push(this.add(new WorkerLoop(owner, { name: `worker-${number}`, clock, unref })));

    this.onRequest = peer.onRequest;
    this.onMessage = peer.onMessage;
    this.broadcast = async (what: unknown, value?: unknown, notifyOptions?: NotifyOptions) => {
      const frame = encodeEvent(codec, what, value, notifyOptions);
      this.#open();
      return route.inTurn(frame, () => peer[BROADCAST](() => frame));
    };
  }

  /** The sessions of the children that are running. What is sent on them does not wait in the pool's queue. */
  get sessions(): readonly IpcSession<Remote, Local>[] {
    return this.#peer.sessions;
  }

  /** Those sessions one by one, then each new child's, in time to attach handlers or read its `output$`. */
  get sessions$(): Observable<IpcSession<Remote, Local>> {
    return this.#peer.sessions$;
  }

  /** How many calls wait in the pool, how many the workers have, and how many workers are up. */
  load(): { readonly waiting: number; readonly running: number; readonly workers: number } {
    const { workers } = this.#balancer;
    return {
      waiting: this[ROUTE].waiting,
      running: workers.reduce((sum, { calls }) => sum + calls.count, 0),
      workers: workers.filter(({ isUp }) => isUp).length,
    };
  }

  /**
   * As a session's `request`. The value is encoded now, and the timeout includes the wait for a worker. A call moves
   * to another worker only if the first is known not to have run it.
   */
  request<N extends Name<Remote>>(
    name: N,
    ...args: Arguments<Remote, N, RequestOptions>
  ): Promise<Reply<Remote, N>>;
  request<R = unknown>(name: AnyName<Remote>, value?: unknown, options?: RequestOptions): Promise<R>;
  request<R = unknown>(instance: object, options?: RequestOptions): Promise<R>;
  request<N extends EveryName<Remote>>(name: N, ...args: CallArguments<Remote, N>): Promise<Reply<Remote, N>>;
  request(what: unknown, value?: unknown, options?: RequestOptions): Promise<unknown> {
    return makeRequest(what, value, options, this.#target, requestInPool);
  }

  /**
   * As a session's `stream`. It waits in the queue from its first `next()`, and keeps its `concurrency` slot until
   * the worker has sent the last item. The `runTimeout` stands still while the worker waits for the consumer.
   */
  stream<N extends Name<Remote>>(
    name: N,
    ...args: Arguments<Remote, N, RequestOptions>
  ): AsyncIterableIterator<Item<Reply<Remote, N>>>;
  stream<T = unknown>(
    name: AnyName<Remote>,
    value?: unknown,
    options?: RequestOptions,
  ): AsyncIterableIterator<T>;
  stream<T = unknown>(instance: object, options?: RequestOptions): AsyncIterableIterator<T>;
  stream<N extends EveryName<Remote>>(
    name: N,
    ...args: CallArguments<Remote, N>
  ): AsyncIterableIterator<Item<Reply<Remote, N>>>;
  stream(what: unknown, value?: unknown, options?: RequestOptions): AsyncIterableIterator<unknown> {
    return makeStream(what, value, options, this.#target, requestInPool);
  }

  /**
   * Replaces the workers one at a time, so that no call fails: an old one leaves once its successor has answered and
   * its calls have ended. Rejects, and keeps the old ones that remain, if a new one does not come up or the pool stops.
   */
  restart(): Promise<void> {
    const restarted = this.#restarts.then(async () => {
      for (const place of this.#places) await inContextOf(this, () => this.#replace(place));
    });
    this.#restarts = restarted.catch(noop);
    return restarted;
  }

  /** As a group's `remove`, for a loop that was added to the pool. It refuses the pool's own workers. */
  override async remove(loop: Loop): Promise<boolean> {
    if (loop !== this.#peer && !this.#places.includes(loop as WorkerLoop)) return super.remove(loop);
    throw invalidValue(
      `${show(loop.name)} is part of the pool ${show(this.name)} and cannot be removed. Use restart() to replace workers.`,
    );
  }

  /** @internal */
  override [HALT](graceMs?: number): Stopping | undefined {
    const isFirst = !this[STOPPING];
    const stopping = super[HALT](graceMs);
    if (!stopping) return undefined;
    // All at once, where a group would go member by member.
    for (const place of this.#places) place[HALT](stopping.graceLeft);
    void this.#peer.resume();
    if (isFirst) stopping.expired.subscribe(() => this.#failWaiting());
    if (this.#failure !== undefined) this.#failWaiting();
    this.#closeIfServed();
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
    return super[MEMBERS]().filter((loop) => loop !== this.#peer);
  }

  /** @internal */
  override [IS_READY](): boolean {
    return this.#balancer.isServing;
  }

  /** @internal */
  [DIAGNOSE](): Finding | undefined {
    return findStuck(this.#places);
  }

  protected override async loop(): Promise<void> {
    this.#failure = undefined;
    runningPools.add(this);
    try {
      await super.loop();
    } finally {
      runningPools.delete(this);
      this.#failWaiting();
    }
  }

  #onChange(): void {
    this[ROUTE].serveSoon();
    announceReadiness(this);
    const stuck = findStuck(this.#places);
    if (!stuck || stuck.since === this.#stuckSince) return;
    this.#stuckSince = stuck.since;
    report(this, new LoopwireError('ERR_POOL_STUCK', stuck.message));
  }

  /** A stopping pool keeps its sessions open until its queue is served. */
  #closeIfServed(): void {
    const stopping = this[STOPPING];
    // The pool's own deadline reports a stop that hangs.
    if (stopping && this[ROUTE].isServed) this.#peer[HALT](stopping.graceLeft)?.ended.catch(noop);
  }

  #failWaiting(): void {
    if (this[ROUTE].waiting === 0) return;
    this.#hasToldCallers = true;
    this[ROUTE].failAll(this.#closedError(' The call did not run.'));
  }

  #open(): Error | undefined {
    if (this.state === 'idle') {
      this.#startUnasked();
      // Nobody asked for the start, so nobody joins it. Its failure is every call's error, and must not end the process.
      this.join().catch((error: unknown) => report(this, error, this.#hasToldCallers));
    }
    if (!this[STOPPING]) return this.isRunning() ? undefined : this.#closedError();
    if (!this.#balancer.workers.some(({ isUp }) => isUp)) return this.#closedError();
    // As on a stopping peer, only handlers may still make calls, and any that is running will do.
    if (this.#peer[PUMP].isWorking) return undefined;
    return new SessionClosedError(`The call did not run: the pool ${show(this.name)} is stopping`);
  }

  #closedError(more = ''): Error {
    const cause = this.#failure;
    const pool = `The pool ${show(this.name)}`;
    if (cause === undefined) return new LoopwireError('ERR_STOPPING', `${pool} has been stopped.${more}`);
    return new LoopwireError(
      'ERR_POOL_FAILED',
      `${pool} has failed, so the call did not run: ${messageOf(cause)}`,
      { cause },
    );
  }

  #requireRunning(): void {
    if (this.state === 'idle')
      throw new LoopwireError('ERR_NOT_RUNNING', `The pool ${show(this.name)} has not been started.`);
    if (!this.isRunning() || this[STOPPING]) throw this.#closedError();
  }

  async #replace(place: WorkerLoop): Promise<void> {
    this.#requireRunning();
    const successor = this.#spawn();
    const requireUp = async (): Promise<void> => {
      this.#requireRunning();
      if (!successor.isUp && !successor.replacement) throw await successor.loss();
    };
    await successor.started;
    await requireUp();
    this.#requireRunning();
    await place.replaceWith(successor);
    await requireUp();
  }
}
