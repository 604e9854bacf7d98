import { type AsyncContext, currentContext, inThisContext, type Token } from '../../loops/internal.js';
import { SessionClosedError } from '../errors.js';
import type { Frame } from '../wire/frame.js';
import { nextOrder, type QueueEntry } from './call-queue.js';
import type { Callee, CallSettings, Encoder, OutgoingCall } from '../session/sending/callee.js';
import { failedReplyOf } from '../session/values/remote-errors.js';
import type { CallStreams } from '../session/streams/call-streams.js';

/** About what a waiting call costs beyond its frame. */
const CALL_BYTES = 600;

/** A call that waits for a session. Either `onReady` or `onUnreachable` is called, once. */
export interface Waiter extends QueueEntry {
  /** Sends at once, so that the callee's load is right for the next waiter. */
  onReady(callee: Callee): void;
}

/** Finds a session for each call: among a pool's workers, among a client's servers, or always the same one. */
export interface Route {
  /** A call is encoded once, when it is made, so all the route's sessions must encode as this does. */
  readonly encoder: Encoder;
  /** A session that can take the call now. */
  pick(call: RoutedCall): Callee | undefined;
  /** Takes a call for which `pick` had nothing. */
  wait(call: RoutedCall): void;
  /** The session turned a call away. Returns whether another may take it. */
  avoid(callee: Callee): boolean;
}

/** Whether a request failed because its session is going away, and is known not to have run. */
export function wasTurnedAway(error: unknown): boolean {
  if (error instanceof SessionClosedError) return !error.written;
  return failedReplyOf(error)?.fault === 'refused' && (error as { code: unknown }).code === 'ERR_STOPPING';
}

/** One call on its way along a route: it picks a session or waits for one, and goes elsewhere if it is turned away. */
export abstract class RoutedCall implements OutgoingCall, Waiter {
  readonly timeoutMs: number;
  readonly deadline: number;
  readonly signal: Token | undefined;
  readonly onProgress: CallSettings['onProgress'];
  readonly streams: CallStreams | undefined;
  order = nextOrder();
  protected frame: Frame | undefined;
  #route!: Route;
  #callee: Callee | undefined;
  /** The caller's async context. It is kept only for an `idGenerator`, the one hook that runs when a call is sent. */
  #context: AsyncContext | undefined;

  constructor(settings: CallSettings, deadline: number) {
    this.timeoutMs = settings.timeoutMs;
    this.signal = settings.signal;
    this.onProgress = settings.onProgress && inThisContext(settings.onProgress);
    this.streams = settings.streams;
    this.deadline = deadline;
  }

  get size(): number {
    const body = this.frame?.body;
    // A character of text that is not ASCII may take two bytes.
    const wide = typeof body === 'string' && Buffer.byteLength(body) !== body.length ? body.length : 0;
    return (this.frame?.size ?? 0) + wide + CALL_BYTES;
  }

  /** Whether it has been to a session, which gave it back or turned it away. */
  get wasSent(): boolean {
    return this.#callee !== undefined;
  }

  /** Throws if the call cannot be encoded. */
  send(route: Route): void {
    this.#route = route;
    this.frame ??= this.encode(route.encoder);
    if (route.encoder.settings.idGenerator) this.#context ??= currentContext();
    const callee = route.pick(this);
    if (callee) this.onReady(callee);
    else route.wait(this);
  }

  onReady(callee: Callee): void {
    this.#callee = callee;
    try {
      const frame = this.frame!;
      frame.id = undefined;
      if (this.#context) this.#context.runInAsyncScope(() => callee.call(frame, this));
      else callee.call(frame, this);
    } catch (error) {
      // Not at once, since the route may be in the middle of handing out calls.
      queueMicrotask(() => this.reject(error, false));
    }
  }

  /** Fails the call for good before it has run. */
  refuse(error: unknown): void {
    this.onFailed(error, undefined);
  }

  /** No session could be had, so the call was not sent. */
  onUnreachable(error: unknown): void {
    this.refuse(error);
  }

  reject(error: unknown, wasSent = true): void {
    // An upload's source may be a stream from another session, whose errors say nothing of this one.
    const isTurnedAway = wasTurnedAway(error) && !this.streams?.isOwnFailure(error);
    if (isTurnedAway && this.#route.avoid(this.#callee!)) queueMicrotask(() => this.onTurnedAway(error));
    else this.onFailed(error, wasSent && !isTurnedAway ? this.#callee : undefined);
  }

  abstract resolve(value: unknown): void;

  protected abstract encode(encoder: Encoder): Frame;

  /** `sentTo` is the session that got the call, unless the call is known not to have run. */
  protected abstract onFailed(error: unknown, sentTo: Callee | undefined): void;

  /** The call did not run, and another session may take it. */
  protected onTurnedAway(_error: unknown): void {
    this.send(this.#route);
  }
}
