import { availableParallelism } from 'node:os';
import type { RestartOptions, Span } from '../../loops/index.js';
import { invalidValue, pickOptions, requireCount, requireOptions, toLimit } from '../../loops/internal.js';
import { type Heartbeat, type HeartbeatOptions, toHeartbeat } from '../session/timing/heartbeat.js';
import { PEER_OPTIONS } from '../session/option-names.js';
import type { IpcPeerOptions } from '../session/options.js';
import type { SpawnOptions } from '../transport/child/spawn.js';

/** The options of `WorkerPool`. */
export interface WorkerPoolOptions extends Omit<IpcPeerOptions, 'paused'>, SpawnOptions {
  /** How many children. Default: the number of cores. */
  readonly size?: number;
  /**
   * The limit for a whole call, including its wait in the queue. Default: 30 s, or none with `runTimeout`. `null` is
   * never.
   */
  readonly timeout?: Span | null;
  /**
   * How a worker that dies is replaced, as in a `LoopGroup`. With `false` it fails the pool. If this is left out, one
   * that had answered and dies with a call is replaced at once, however often, and any other as with `true`.
   */
  readonly restart?: boolean | RestartOptions;
  /** Asks each worker for a sign of life every `interval`, and replaces one that gives none within `timeout`. */
  readonly heartbeat?: HeartbeatOptions;
  /** How many calls may wait while no worker is up. Default: 10,000. For busy workers, see `maxQueue`. */
  readonly maxWaiting?: number;
  /**
   * How many calls may wait for busy workers, beyond the places that `concurrency` leaves free. Default: 1,000,000.
   * They never take more than 1 GiB. While no worker is up, as at the start, only `maxWaiting` applies.
   */
  readonly maxQueue?: number;
  /** The most calls that one worker has at a time. By default the pool finds the pace itself. */
  readonly concurrency?: number;
  /**
   * The longest that a worker may have a call. With it, `concurrency` defaults to 1 and `timeout` to `null`, and a
   * worker whose handler has not ended 1 s after any timeout or cancellation is killed and replaced. It counts from
   * when the worker gets the call, and progress does not extend it. Such a kill does not count towards `restart`.
   */
  readonly runTimeout?: Span | null;
  /**
   * Replaces a worker after that many calls, or once its resident bytes pass `memory`. No call fails. Memory is checked
   * when a handler ends, and only a loopwire worker reports it. The successor may start while the old worker still
   * awaits something, so up to twice `size` workers may have calls.
   */
  readonly recycle?: { readonly calls?: number; readonly memory?: number };
  /**
   * A worker gets no call until it has answered, and has failed if that takes longer. With `null` it may take any time.
   * If this is left out, a worker that has not answered is given calls after 5 s all the same. Heartbeats and
   * `restart()` then wait up to 60 s for its first answer.
   */
  readonly startTimeout?: Span | null;
}

/** @internal The options, checked. Infinity stands for no limit. */
export interface PoolSettings {
  readonly size: number;
  readonly maxWaiting: number;
  readonly maxQueue: number;
  readonly concurrency: number;
  readonly runTimeoutMs: number;
  /** Whether a worker that dies with a call is replaced at once, and not as `restart` says. */
  readonly replacesCrashed: boolean;
  readonly maxCalls: number;
  readonly maxMemory: number;
  readonly startTimeoutMs: number | undefined;
  readonly heartbeat: Heartbeat | undefined;
  /** The options of the peer that holds the workers' sessions. */
  readonly peer: IpcPeerOptions;
}

/** @internal */
export const POOL_OPTIONS = [
  'size',
  'concurrency',
  'runTimeout',
  'recycle',
  'startTimeout',
  'restart',
  'heartbeat',
  'maxQueue',
  'maxWaiting',
  'cwd',
  'env',
  ...PEER_OPTIONS.filter((name) => name !== 'paused'),
];

/** @internal */
export function toPoolSettings(options: WorkerPoolOptions): PoolSettings {
  const {
    size = availableParallelism(),
    maxWaiting = 10_000,
    maxQueue = 1_000_000,
    runTimeout = null,
    recycle = {},
    startTimeout,
  } = options;
  if (requireCount(size, 'The size of a pool', 1) === Infinity)
    throw invalidValue('A pool needs a finite size.');
  const runTimeoutMs = toLimit(runTimeout, 'The runTimeout');
  if (runTimeoutMs === 0)
    throw invalidValue('A runTimeout of 0 would fail every call. Give null for no limit.');
  const isEnforced = runTimeoutMs < Infinity;
  const { concurrency = isEnforced ? 1 : Infinity, timeout = isEnforced ? null : undefined } = options;
  const { calls = Infinity, memory = Infinity } = requireOptions(recycle, 'recycle', ['calls', 'memory']);
  return {
    size,
    maxWaiting: requireCount(maxWaiting, 'maxWaiting'),
    maxQueue: requireCount(maxQueue, 'maxQueue'),
    concurrency: requireCount(concurrency, 'The concurrency', 1),
    runTimeoutMs,
    replacesCrashed: options.restart === undefined,
    maxCalls: requireCount(calls, 'recycle.calls', 1),
    // No process is smaller, so a lower number was meant as megabytes.
    maxMemory: requireCount(memory, 'recycle.memory, which is in bytes,', 2 ** 20),
    startTimeoutMs: startTimeout === undefined ? undefined : toLimit(startTimeout, 'The startTimeout'),
    heartbeat: toHeartbeat(options.heartbeat),
    peer: { ...pickOptions(options, PEER_OPTIONS), timeout, signal: undefined },
  };
}
