import { HOLDS_BACK, STARTS_AT_ONCE } from '../lifecycle/keys.js';
import type { Loop } from '../loop.js';
import { isStopComing, type Membership } from './membership.js';

/** @internal Starts a group's members in order, and holds back those behind one that has to be ready first. */
export class StartOrder {
  readonly #group: Loop;
  readonly #start: (member: Membership) => void;
  /** In the order of their positions. */
  readonly #heldBack = new Set<Membership>();
  /** The members whose turn has come, that are not ready, and that hold back the ones after them. */
  readonly #awaited = new Set<Membership>();
  #isCheckDue = false;

  constructor(group: Loop, start: (member: Membership) => void) {
    this.#group = group;
    this.#start = start;
  }

  /** Starts the member, or holds it back. Members must be given in the order of their positions. */
  add(member: Membership): void {
    const { loop } = member;
    const mustWait = this.#heldBack.size > 0 || this.#isBehindAwaited(member);
    if (!mustWait || member.exit || member.isRemoved || loop[STARTS_AT_ONCE]()) return this.#start(member);
    this.#heldBack.add(member);
    member.wait();
  }

  /** Takes note of a change in a member. */
  update(member: Membership, isUnready: boolean): void {
    if (member.waitingSince === undefined) this.#heldBack.delete(member);
    if (!isUnready) this.#awaited.delete(member);
    else if (this.#awaited.has(member) || this.#heldBack.has(member)) return;
    else if (member.loop[HOLDS_BACK]()) this.#awaited.add(member);
    if (this.#heldBack.size === 0 || this.#isCheckDue) return;
    // The next member is not started from inside the one that has just changed.
    this.#isCheckDue = true;
    void Promise.resolve().then(() => this.#startNext());
  }

  clear(): void {
    this.#heldBack.clear();
    this.#awaited.clear();
  }

  #startNext(): void {
    this.#isCheckDue = false;
    for (const member of this.#heldBack) {
      if (isStopComing(this.#group) || this.#isBehindAwaited(member)) return;
      this.#heldBack.delete(member);
      this.#start(member);
    }
  }

  #isBehindAwaited({ position }: Membership): boolean {
    for (const awaited of this.#awaited) if (awaited.position < position) return true;
    return false;
  }
}
