import { type Clock, LoopwireError, type Timer } from '../../loops/index.js';
import { nextTurn, noop, show, toClock } from '../../loops/internal.js';
import { CallQueue, nextOrder, type QueueEntry } from '../routing/call-queue.js';
import type { Callee, Encoder } from '../session/sending/callee.js';
import type { Route, RoutedCall } from '../routing/route.js';
import type { Frame } from '../wire/frame.js';
import type { Balancer } from './balancer.js';
import type { PoolSettings } from './options.js';
import type { WorkerProcess } from './worker-process.js';

const MAX_QUEUE_BYTES = 2 ** 30;

/** A place in the queue before all ordinary ones. Calls that get such places keep their order among themselves. */
function aheadOfOthers(order: number): number {
  return order - Number.MAX_SAFE_INTEGER;
}

/** What the queue needs of its pool. */
export interface PoolQueueOwner {
  readonly name: string;
  readonly clock: Clock;
  readonly settings: Pick<PoolSettings, 'maxWaiting' | 'maxQueue' | 'concurrency'>;
  readonly encoder: Encoder;
  readonly balancer: Balancer;
  readonly isUnref: boolean;
  report(error: unknown): void;
  /** Starts the pool if it has never run, and gives the reason if it takes no new call. */
  open(): Error | undefined;
  /** Whether the pool has served its queue and is closing its sessions. */
  isClosing(): boolean;
  /** Whether the running code is a handler of a worker's request. */
  isInHandler(): boolean;
  /** No call waits, and none is on its way back from a worker. */
  onServed(): void;
}

/** A broadcast that waits for the calls made before it. */
class WaitingBroadcast implements QueueEntry {
  readonly order = nextOrder();
  readonly timeoutMs = Infinity;
  readonly deadline = Infinity;
  readonly signal = undefined;
  readonly size: number;
  readonly send: () => void;
  readonly onUnreachable: (error: unknown) => void;

  constructor(size: number, send: () => void, onUnreachable: (error: unknown) => void) {
    this.size = size;
    this.send = send;
    this.onUnreachable = onUnreachable;
  }
}

/** Where a pool's calls wait, first in, first out, until a worker can begin them soon. */
export class PoolQueue implements Route {
  readonly encoder: Encoder;
  readonly #owner: PoolQueueOwner;
  readonly #balancer: Balancer;
  readonly #queue: CallQueue<RoutedCall | WaitingBroadcast>;
  /** In a pool with `unref`, it keeps the process alive while calls wait, since they may have no timeout to do so. */
  readonly #keepAlive: Timer | undefined;
  /** How many calls have joined the queue since a worker was last up. */
  #cameWhileDown = 0;
  #isServeDue = false;
  /** The place in the order of the last broadcast that was sent. */
  #lastBroadcast = -Infinity;

  constructor(owner: PoolQueueOwner) {
    this.#owner = owner;
    this.#balancer = owner.balancer;
    this.encoder = owner.encoder;
    if (owner.isUnref) this.#keepAlive = toClock(undefined).createTimer(noop);
    this.#queue = new CallQueue(owner.clock, `a worker of the pool ${show(owner.name)}`, () =>
      this.serveSoon(),
    );
  }

  get waiting(): number {
    return this.#queue.size;
  }

  pick(call: RoutedCall): Callee | undefined {
    if (this.#queue.size > 0) return undefined;
    const isRefused = !call.wasSent && this.#owner.open() !== undefined;
    return isRefused ? undefined : this.#balancer.choose();
  }

  wait(call: RoutedCall): void {
    const owner = this.#owner;
    // A call that comes back was admitted before, unless nothing is left to serve it.
    const isAdmitted = call.wasSent && !owner.isClosing();
    const refusal = isAdmitted ? undefined : (owner.open() ?? this.#overflowBy(call.size));
    if (refusal) return call.refuse(refusal);
    if (!call.wasSent && owner.isInHandler()) {
      if (this.#balancer.isAwaitingParent) return call.refuse(this.#deadlockError());
      // A worker is waiting for this call, so it goes before those that need that worker to be free.
      call.order = aheadOfOthers(call.order);
    }
    this.#add(call);
  }

  avoid(callee: Callee): boolean {
    if (this.#owner.isClosing()) return false;
    (callee as WorkerProcess).phase = 'leaving';
    return true;
  }

  /** Whether a call could come back to the queue and still be ahead of the broadcasts that were made after it. */
  mayRecall(call: RoutedCall): boolean {
    return call.order > this.#lastBroadcast && !this.#owner.isClosing();
  }

  /** Has `send` called after the calls made so far have gone to workers, and before later ones do. */
  inTurn(frame: Frame, send: () => Promise<number>): Promise<number> {
    if (this.isServed) {
      this.#lastBroadcast = nextOrder();
      return send();
    }
    return new Promise((resolve, reject) => {
      const overflow = this.#overflowBy(frame.size);
      if (overflow) return reject(overflow);
      let fail = reject;
      const sendNow = (): void => {
        send().then(resolve, fail);
      };
      this.#add(new WaitingBroadcast(frame.size, sendNow, () => resolve(0)));
      const isSenderAwaited = this.#owner.isInHandler() || this.#balancer.isAwaitingParent;
      if (!isSenderAwaited) return;
      // A worker awaits the sender, who must not in turn await the calls that wait for that worker.
      fail = (error) => this.#owner.report(error);
      nextTurn(() => resolve(this.#balancer.workers.filter(({ session }) => session.isOpen).length));
    });
  }

  /** Hands out waiting calls after the replies that are being read, and before their callers go on. */
  serveSoon(): void {
    if (this.#isServeDue) return;
    this.#isServeDue = true;
    void Promise.resolve().then(() => this.#serve());
  }

  failAll(error: unknown): void {
    this.#queue.failAll(error);
  }

  /** Whether nothing waits, and no call is on its way back from a worker. */
  get isServed(): boolean {
    return this.#queue.size === 0 && !this.#isRecalling;
  }

  get #isRecalling(): boolean {
    return this.#balancer.workers.some(({ calls }) => calls.recalls > 0);
  }

  /** Calls for which a worker has a place wait only for the pacer, and do not count. */
  get #isFull(): boolean {
    const { maxQueue, concurrency } = this.#owner.settings;
    const excess = this.#queue.size - maxQueue;
    return excess >= 0 && (concurrency === Infinity || excess >= this.#balancer.freePlaces);
  }

  #add(entry: RoutedCall | WaitingBroadcast): void {
    if (!this.#balancer.isServing) {
      this.#balancer.isSharing = true;
      this.#cameWhileDown++;
    }
    if (this.#queue.size === 0) this.#keepAlive?.set(Infinity);
    this.#queue.add(entry);
    if (this.#queue.first === entry) this.serveSoon();
  }

  #serve(): void {
    const queue = this.#queue;
    this.#isServeDue = false;
    if (this.#cameWhileDown > 0 && this.#balancer.isServing) this.#cameWhileDown = 0;
    const now = this.#owner.clock.monotonic();
    for (let next = queue.first; next; next = queue.first) {
      if (next instanceof WaitingBroadcast) {
        if (this.#isRecalling) break;
        this.#lastBroadcast = next.order;
        queue.shift();
        next.send();
      } else if (next.deadline <= now) queue.expireFirst();
      else {
        const worker = this.#balancer.choose();
        if (!worker) break;
        queue.shift();
        next.onReady(worker);
      }
    }
    // The callers of the replies that made this room may compute for a while, and the workers should not wait for that.
    for (const { session } of this.#balancer.workers) session.flush();
    if (queue.size > 0) return;
    this.#balancer.isSharing = false;
    this.#cameWhileDown = 0;
    this.#keepAlive?.clear();
    this.#owner.onServed();
  }

  #overflowBy(bytes: number): Error | undefined {
    const { settings, name } = this.#owner;
    const queue = this.#queue;
    // A backlog from before the workers went down does not count against maxWaiting.
    const isServing = this.#balancer.isServing;
    const whileDown = Math.min(this.#cameWhileDown, queue.size);
    let why: string;
    if (!isServing && whileDown >= settings.maxWaiting)
      why =
        'No worker is up, so the limit is the maxWaiting option. Await whenReady(pool) before a large backlog';
    else if (isServing && this.#isFull) why = 'The limit is the maxQueue option';
    else if (queue.bytes + bytes > MAX_QUEUE_BYTES) why = 'Together they may take 1 GiB';
    else return undefined;
    const message = `${queue.size} calls are waiting for a worker of the pool ${show(name)} already, so this one was refused and did not run. ${why}.`;
    const error = new LoopwireError('ERR_QUEUE_FULL', message);
    // Until its stack has been read, an error keeps the objects on that stack alive, and with them the call's value.
    void error.stack;
    return error;
  }

  #deadlockError(): Error {
    const message =
      `The call did not run. It was made while handling a request from a worker of the pool ${show(this.#owner.name)}, ` +
      'and every call that the workers have is waiting for this process, so none could ever take it. ' +
      'Raise the concurrency or the size, or do this work outside the handler.';
    return new LoopwireError('ERR_POOL_DEADLOCK', message);
  }
}
