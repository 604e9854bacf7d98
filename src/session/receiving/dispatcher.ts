import { inThisContext, Queue, show } from '../../../loops/internal.js';
import type { Frame } from '../../wire/frame.js';
import { FaultError } from '../values/remote-errors.js';
import type { Inbox } from './inbox.js';
import type { Outbox } from '../sending/outbox.js';
import type { Backlog, SessionPump } from '../owner.js';
import type { RunningHandlers } from './running-handlers.js';

/** Reading stops while the replies that wait behind the inbox take this much. */
const MAX_POSTPONED_BYTES = 2 ** 20;
/** About what an entry costs beyond its frame. */
const ENTRY_BYTES = 128;

/** What the dispatcher needs of its session. */
export interface DispatcherOwner {
  readonly pump: SessionPump;
  readonly inbox: Inbox;
  readonly handlers: Pick<RunningHandlers, 'count' | 'requests' | 'begin' | 'fail'>;
  readonly streams: { readonly size: number };
  readonly outbox: Pick<Outbox, 'flush'>;
  readonly maxRunning: number;
  /** Whether the input has ended, so that what waits must be dispatched before the session is seen to close. */
  hasInputEnded(): boolean;
  /** Whether this process is about to exit, so that the inbox cannot wait for a pause to end. */
  mustDispatch(): boolean;
  /** Messages may have left the inbox. */
  onDispatched(): void;
}

interface Postponed {
  /** It is due once this many frames have left the inbox. */
  readonly after: number;
  readonly size: number;
  readonly deliver: () => void;
}

/** Gives requests and events to their handlers in the order they came, or keeps them in the inbox until it may. */
export class Dispatcher implements Backlog {
  readonly #owner: DispatcherOwner;
  /** False for the first turn of the event loop, in which handlers are attached. */
  #isReady = false;
  /** How many places this session has in the pump's queue. */
  #places = 0;
  #postponed: Queue<Postponed> | undefined;
  #postponedBytes = 0;
  /** Whether a handler is being called. */
  isDispatching = false;
  /** Whether the oldest requests are refused to keep the inbox from being full. It lasts until the inbox is empty. */
  isShedding = false;

  constructor(owner: DispatcherOwner) {
    this.#owner = owner;
    owner.pump.inNextTurn(() => {
      this.#isReady = true;
      this.dispatchWaiting();
      owner.pump.onChange();
    });
  }

  /**
   * Whether messages wait only because the pump is letting other work run. A reply must then not overtake them:
   * a caller counts on the events that were sent before its reply having been handled.
   */
  get isBehind(): boolean {
    return this.#postponedBytes > 0 || (this.#places > 0 && !this.#isHeldUp);
  }

  get isFull(): boolean {
    return this.#postponedBytes >= MAX_POSTPONED_BYTES;
  }

  /** Calls `deliver` once what is in the inbox now has been dispatched, or can go no further. */
  postpone(frame: Frame, deliver: () => void): void {
    const { inbox } = this.#owner;
    const size = frame.size + ENTRY_BYTES;
    (this.#postponed ??= new Queue()).push({ after: inbox.taken + inbox.length, size, deliver });
    this.#postponedBytes += size;
  }

  accept(frame: Frame): void {
    const { inbox, pump } = this.#owner;
    if (inbox.length === 0 && pump.isFlowing && this.#canDispatch() && pump.hasTime())
      return this.#dispatch(frame);
    inbox.push(frame);
    if (!pump.isFlowing && this.#places < inbox.length) this.#queueUp();
    if (this.isShedding) this.#makeRoom();
    pump.onChange();
  }

  takeTurn(): void {
    this.#places--;
    if (this.#owner.inbox.length > 0 && this.#canDispatch()) this.#dispatchNext();
    if (this.#places === 0) this.dispatchWaiting();
    else this.#afterDispatch();
  }

  dispatchWaiting(): void {
    const owner = this.#owner;
    const { inbox, pump } = owner;
    while (inbox.length > 0 && this.#canDispatch() && (!pump.isBlocked || owner.mustDispatch())) {
      if (owner.hasInputEnded()) owner.outbox.flush();
      else if (!pump.hasTime()) {
        if (this.#places === 0) this.#queueUp();
        break;
      }
      this.#dispatchNext();
    }
    if (this.isShedding) this.#makeRoom();
    this.#afterDispatch();
  }

  /** The session must read on, since its work waits for what is behind the backlog. */
  beginShedding(): void {
    this.isShedding = true;
    this.dispatchWaiting();
  }

  get #isHeldUp(): boolean {
    const { pump, handlers, maxRunning } = this.#owner;
    return pump.isBlocked || handlers.count >= maxRunning;
  }

  #canDispatch(): boolean {
    return this.#isReady && !this.isDispatching && this.#owner.handlers.count < this.#owner.maxRunning;
  }

  #queueUp(): void {
    this.#places++;
    this.#owner.pump.enqueue(this);
  }

  /** An event cannot be refused, so it runs if it is only streams that leave it no place. */
  #makeRoom(): void {
    const { inbox, pump, handlers, streams, maxRunning } = this.#owner;
    while (inbox.isFull(true) && !this.isDispatching) {
      const isRequest = inbox.first!.id !== undefined;
      if (isRequest) this.#refuseNext();
      else if (!pump.isBlocked && handlers.count - streams.size < maxRunning) this.#dispatchNext();
      else return;
    }
  }

  #refuseNext(): void {
    const request = this.#owner.inbox.shift();
    if (!request) return;
    const message =
      `The request ${show(request.name)} was refused and did not run, since the other side's backlog was full and ` +
      'held up the calls that it is running. Make fewer calls at once, or raise limits.inboxMessages there.';
    this.#owner.handlers.fail(request, new FaultError('refused', 'ERR_QUEUE_FULL', message));
  }

  /** In the session's own async context, and not in that of whatever has let the message begin. */
  readonly #dispatchNext = inThisContext((): void => {
    const frame = this.#owner.inbox.shift();
    if (frame) this.#dispatch(frame);
    else this.#owner.pump.onChange();
    if (this.#postponedBytes > 0) this.#deliver(false);
  });

  #afterDispatch(): void {
    if (this.#owner.inbox.length === 0) this.isShedding = false;
    if (this.#postponedBytes > 0) this.#deliver(this.#places === 0 || this.#isHeldUp);
    this.#owner.onDispatched();
  }

  #deliver(all: boolean): void {
    const postponed = this.#postponed!;
    while (postponed.length > 0 && (all || postponed.peek()!.after <= this.#owner.inbox.taken)) {
      const { size, deliver } = postponed.shift()!;
      this.#postponedBytes -= size;
      deliver();
    }
  }

  #dispatch(frame: Frame): void {
    const { pump, handlers, outbox } = this.#owner;
    const { requests } = handlers;
    if (pump.onDispatch()) outbox.flush();
    this.isDispatching = true;
    try {
      handlers.begin(frame);
    } finally {
      this.isDispatching = false;
    }
    if (handlers.requests > requests) pump.onAsyncHandler();
    pump.onChange();
  }
}
