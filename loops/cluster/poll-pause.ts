import { CompositeCancellation } from '../cancellation/sources.js';
import { REQUEST, Token } from '../cancellation/token.js';
import type { Loop } from '../loop.js';
import { noop } from '../support/deferred.js';
import type { ClusterMember } from './cluster.js';

/** While another process has the turn, the pause doubles from the first of these to the second. */
const FIRST_MS = 10;
const LONGEST_MS = 500;

/** @internal Why a loop did not get the turn that it wanted. */
export type Obstacle = 'taken' | 'fault';

/** @internal The pause before a loop asks its cluster again. It waits for other processes, so it is in real time. */
export class PollPause {
  readonly #loop: Loop;
  readonly #member: ClusterMember;
  readonly #onEnd: () => void;
  #lastMs = 0;
  #current: { readonly mostMs: number; readonly hurried: Token } | undefined;

  constructor(loop: Loop, member: ClusterMember, onEnd: () => void) {
    this.#loop = loop;
    this.#member = member;
    this.#onEnd = onEnd;
  }

  get isActive(): boolean {
    return this.#current !== undefined;
  }

  /** `mostMs` limits how far it is drawn out when many loops are waiting. */
  begin(obstacle: Obstacle, mostMs: number): void {
    this.#lastMs = obstacle === 'fault' ? LONGEST_MS : Math.min(this.#lastMs * 2 || FIRST_MS, LONGEST_MS);
    const { cancellation } = this.#loop;
    const hurried = new Token();
    this.#current = { mostMs, hurried };
    void this.#member
      .pause(this.#lastMs, mostMs, new CompositeCancellation(cancellation, hurried))
      .catch(noop)
      .then(() => {
        this.#current = undefined;
        if (!cancellation.isRequested()) this.#onEnd();
      });
  }

  /** Ends a pause that may have been drawn out, since somebody waits for a run. */
  hurry(): void {
    if (this.#current && this.#current.mostMs > 0) this.#current.hurried[REQUEST]();
  }

  /** The next pause is a first one. */
  reset(): void {
    this.#lastMs = 0;
  }
}
