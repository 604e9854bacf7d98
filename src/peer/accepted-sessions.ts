import type { Socket } from 'node:net';
import type { Cancellation } from '../../loops/index.js';
import { showMillis } from '../../loops/internal.js';
import { ListenerFullError, ProtocolError } from '../errors.js';
import type { SessionBuffers } from '../session/buffers.js';
import type { OwnedSession } from '../session/sending/callee.js';
import type { Heartbeat } from '../session/timing/heartbeat.js';
import type { Backlog, SessionOwner } from '../session/owner.js';
import { BufferBudget } from './buffer-budget.js';
import { watchFrames } from './frame-timeout.js';
import { startHeartbeat } from './socket-heartbeat.js';

/** A session, as the listener that accepted it sees it. */
export interface AcceptedSession extends Pick<OwnedSession, 'link' | 'silence' | 'abort'> {
  readonly buffers: SessionBuffers;
  readonly backlog: Pick<Backlog, 'dispatchWaiting'>;
}

export interface ListenerLimits {
  readonly maxSessions: number;
  readonly maxBufferedBytes: number;
  readonly frameTimeoutMs: number;
  readonly heartbeat: Heartbeat | undefined;
}

/** Holds the sessions of one listener to its limits for as long as they last, even after the listener has closed. */
export class AcceptedSessions {
  readonly #limits: ListenerLimits;
  readonly #peer: Pick<SessionOwner, 'clock' | 'report'>;
  readonly #stop: Cancellation;
  readonly #budget: BufferBudget;
  readonly #open = new Set<Socket>();

  constructor(limits: ListenerLimits, peer: Pick<SessionOwner, 'clock' | 'report'>, stop: Cancellation) {
    this.#limits = limits;
    this.#peer = peer;
    this.#stop = stop;
    this.#budget = new BufferBudget(limits.maxBufferedBytes);
  }

  /** Why no further session may be opened now, if that is so. */
  refusal(): string | undefined {
    const { maxSessions } = this.#limits;
    if (this.#open.size < maxSessions) return undefined;
    return `The server has as many sessions as its maxSessions of ${maxSessions} allows, and ran nothing. Try again later.`;
  }

  add(session: AcceptedSession, socket: Socket): void {
    const { frameTimeoutMs: timeoutMs, heartbeat } = this.#limits;
    const { clock } = this.#peer;
    // The place is free by the time the client sees the end, so that it can come straight back.
    const leave = (): void => {
      this.#open.delete(socket);
    };
    this.#open.add(socket.on('finish', leave).on('close', leave));
    watchFrames({
      socket,
      clock,
      timeoutMs,
      isInFrame: () => (session.buffers.decoder.heldBytes ?? 0) > 0,
      onTimeout() {
        const what = `A frame from ${session.link.label} got no new byte`;
        session.abort(new ProtocolError(`${what} within the frameTimeout of ${showMillis(timeoutMs)}.`));
      },
    });
    if (heartbeat) startHeartbeat(session, heartbeat, clock, this.#stop);
    this.#addToBudget(session, socket);
  }

  #addToBudget(session: AcceptedSession, socket: Socket): void {
    const budget = this.#budget;
    const { decoder, inbox, outbox } = session.buffers;
    const account = budget.open(session.buffers, (limit) => this.#evict(session, socket, limit));
    const onGrowth = (): void => budget.onGrowth(account);
    // A session that has closed still has its inbox, which a paused peer may keep for long.
    const onShrink = (): void =>
      socket.destroyed && inbox.length === 0 ? budget.close(account) : budget.count(account);
    outbox.onBacklog = onGrowth;
    inbox.onEmpty = onShrink;
    socket.on('data', onGrowth).on('drain', onShrink);
    socket.on('close', () => {
      decoder.discard?.();
      onShrink();
    });
  }

  #evict(session: AcceptedSession, socket: Socket, limit: string): void {
    const { decoder, inbox } = session.buffers;
    const messages = inbox.length === 1 ? 'message was' : 'messages were';
    const lost = inbox.length === 0 ? '' : `, and ${inbox.length} waiting ${messages} dropped`;
    const error = new ListenerFullError(
      `The server's sessions together buffered more than ${limit}. ` +
        `That with ${session.link.label} held the most, so it was closed${lost}.`,
    );
    if (socket.destroyed) this.#peer.report(error);
    else session.abort(error);
    decoder.discard?.();
    inbox.discard();
    // With its inbox empty, the session can now leave its peer.
    session.backlog.dispatchWaiting();
  }
}
