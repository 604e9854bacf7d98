import type { Frame } from '../wire/frame.js';
import type { Inbox } from './inbox.js';
import type { Backlog, SessionPump } from './owner.js';
import type { RunningHandlers } from './running-handlers.js';

/** What the dispatcher needs of its session. */
export interface DispatcherOwner {
  readonly pump: SessionPump;
  readonly inbox: Inbox;
  readonly handlers: Pick<RunningHandlers, 'count' | 'begin'>;
  readonly maxRunning: number;
  /** Whether this process is about to exit, so that the inbox cannot wait for a pause to end. */
  mustDispatch(): boolean;
  /** Messages may have left the inbox. */
  onDispatched(): void;
}

/** Gives requests and events to their handlers in the order they came, or keeps them in the inbox until it may. */
export class Dispatcher implements Backlog {
  readonly #owner: DispatcherOwner;
  /** False for the first turn of the event loop, in which handlers are attached. */
  #isReady = false;
  /** Whether a handler is being called. */
  isDispatching = false;

  constructor(owner: DispatcherOwner) {
    this.#owner = owner;
    owner.pump.inNextTurn(() => {
      this.#isReady = true;
      this.dispatchWaiting();
      owner.pump.onChange();
    });
  }

  accept(frame: Frame): void {
    const { inbox, pump } = this.#owner;
    if (inbox.length === 0 && pump.isFlowing && this.#canDispatch()) return this.#dispatch(frame);
    inbox.push(frame);
    pump.onQueued(this);
  }

  dispatchNext(): boolean {
    const { inbox, pump } = this.#owner;
    if (inbox.length === 0 || !this.#canDispatch()) return false;
    const frame = inbox.shift();
    if (frame) this.#dispatch(frame);
    else pump.onChange();
    return true;
  }

  dispatchWaiting(): void {
    const owner = this.#owner;
    while ((!owner.pump.isBlocked || owner.mustDispatch()) && this.dispatchNext());
    owner.onDispatched();
  }

  #canDispatch(): boolean {
    return this.#isReady && !this.isDispatching && this.#owner.handlers.count < this.#owner.maxRunning;
  }

  #dispatch(frame: Frame): void {
    const { pump, handlers } = this.#owner;
    pump.onDispatch();
    this.isDispatching = true;
    try {
      handlers.begin(frame);
    } finally {
      this.isDispatching = false;
    }
    pump.onChange();
  }
}
