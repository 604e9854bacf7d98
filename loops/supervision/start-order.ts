import { HOLDS_BACK, STARTS_AT_ONCE, STOPPING } from '../lifecycle/keys.js';
import { isStopComing } from '../lifecycle/readiness.js';
import type { Loop } from '../loop.js';
import type { Membership } from './membership.js';

/** @internal Starts a group's members in order, and holds back those behind one that has to be ready first. */
export class StartOrder {
  readonly #group: Loop;
  readonly #start: (member: Membership) => void;
  /** In the order of their positions, as far as they are before `#closedFrom`. */
  #heldBack = new Set<Membership>();
  /** No member from this position on may start. */
  #closedFrom = Infinity;
  /** The members that hold back the ones after them: they are not ready, and are not held back themselves. */
  readonly #awaited = new Set<Membership>();
  #isCheckDue = false;
  /** The members that `addAll` is going through. */
  #batch: Membership[] | undefined;

  constructor(group: Loop, start: (member: Membership) => void) {
    this.#group = group;
    this.#start = start;
  }

  /** Starts or holds back each of the members that the group begins with, unless the group is stopped meanwhile. */
  addAll(members: Membership[]): void {
    this.#batch = members;
    try {
      for (const member of members) if (!this.#group[STOPPING]) this.#startOrHoldBack(member);
    } finally {
      this.#batch = undefined;
    }
  }

  /** Starts or holds back a further member. */
  add(member: Membership): void {
    // A member that starts may add another, which must not get ahead of those still to come.
    if (this.#batch && this.#mustWait(member)) this.#batch.push(member);
    else this.#startOrHoldBack(member);
  }

  /** Takes note of a change in a member. */
  update(member: Membership, isUnready: boolean): void {
    if (member.waitingSince === undefined) this.#heldBack.delete(member);
    if (!isUnready) this.#awaited.delete(member);
    else if (this.#awaited.has(member) || this.#heldBack.has(member)) return;
    else if (member.loop[HOLDS_BACK]()) this.#awaited.add(member);
    this.#checkSoon();
  }

  /** Makes a member wait for its turn to start. */
  holdBack(member: Membership): void {
    this.#awaited.delete(member);
    this.#heldBack.add(member);
    member.wait();
  }

  /** Holds back the members from this position on, whether or not those before them are ready. */
  closeFrom(position: number): void {
    this.#closedFrom = position;
  }

  /** Lets the members before this position start. */
  openTo(position: number): void {
    this.#closedFrom = position;
    // Dependents are held back in reverse.
    this.#heldBack = new Set([...this.#heldBack].sort((a, b) => a.position - b.position));
    this.#checkSoon();
  }

  /** Whether a member before this one has to be ready first, or its position is closed. */
  isBehindAwaited({ position }: Membership): boolean {
    if (position >= this.#closedFrom) return true;
    for (const awaited of this.#awaited) if (awaited.position < position) return true;
    return false;
  }

  clear(): void {
    this.#closedFrom = Infinity;
    this.#heldBack.clear();
    this.#awaited.clear();
  }

  #mustWait(member: Membership): boolean {
    if (this.#heldBack.size === 0 && !this.isBehindAwaited(member)) return false;
    return !member.exit && !member.isRemoved && !member.loop[STARTS_AT_ONCE]();
  }

  #startOrHoldBack(member: Membership): void {
    if (this.#mustWait(member)) this.holdBack(member);
    else this.#start(member);
  }

  /** The next member is not started from inside the one that has just changed. */
  #checkSoon(): void {
    if (this.#heldBack.size === 0 || this.#isCheckDue) return;
    this.#isCheckDue = true;
    void Promise.resolve().then(() => this.#startNext());
  }

  #startNext(): void {
    this.#isCheckDue = false;
    for (const member of this.#heldBack) {
      if (isStopComing(this.#group) || this.isBehindAwaited(member)) return;
      this.#heldBack.delete(member);
      this.#start(member);
    }
  }
}
