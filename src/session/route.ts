import type { Token } from '../../loops/internal.js';
import { SessionClosedError } from '../errors.js';
import type { Frame } from '../wire/frame.js';
import { inThisContext } from './async-context.js';
import type { Callee, CallSettings, Encoder, OutgoingCall } from './callee.js';
import { failedReplyOf } from './remote-errors.js';

/** A call that waits for a session. One of its two methods is called, once. */
export interface Waiter {
  readonly timeoutMs: number;
  /** On the monotonic clock. */
  readonly deadline: number;
  readonly signal: Token | undefined;
  /** Sends at once, so that the callee's load is right for the next waiter. */
  onReady(callee: Callee): void;
  onUnreachable(error: unknown): void;
}

/** Finds a session for each call: among a pool's workers, among a client's servers, or always the same one. */
export interface Route {
  /** A session that can take a call now. */
  pick(): Callee | undefined;
  /** Takes a call for which `pick` had nothing. */
  wait(waiter: Waiter): void;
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
  #route!: Route;
  #callee!: Callee;

  constructor(settings: CallSettings, deadline: number) {
    this.timeoutMs = settings.timeoutMs;
    this.signal = settings.signal;
    this.onProgress = settings.onProgress && inThisContext(settings.onProgress);
    this.deadline = deadline;
  }

  send(route: Route): void {
    this.#route = route;
    const callee = route.pick();
    if (callee) this.onReady(callee);
    else route.wait(this);
  }

  onReady(callee: Callee): void {
    this.#callee = callee;
    try {
      callee.call(this.encode(callee.codec), this);
    } catch (error) {
      // Not at once, since the route may be in the middle of handing out calls.
      queueMicrotask(() => this.reject(error, false));
    }
  }

  reject(error: unknown, wasSent = true): void {
    const isTurnedAway = wasTurnedAway(error);
    if (isTurnedAway && this.#route.avoid(this.#callee)) queueMicrotask(() => this.onTurnedAway(error));
    else this.onFailed(error, wasSent && !isTurnedAway ? this.#callee : undefined);
  }

  abstract resolve(value: unknown): void;

  /** No session could be had, so the call was not sent. */
  abstract onUnreachable(error: unknown): void;

  protected abstract encode(encoder: Encoder): Frame;

  /** `sentTo` is the session that got the call, unless the call is known not to have run. */
  protected abstract onFailed(error: unknown, sentTo: Callee | undefined): void;

  /** The call did not run, and another session may take it. */
  protected onTurnedAway(_error: unknown): void {
    this.send(this.#route);
  }
}
