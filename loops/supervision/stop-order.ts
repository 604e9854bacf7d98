// The order of closing. A group stops its members one by one, the last one first. When the grace ends, those that are
// left are all told at once, but a resource still closes only at its turn: when the members after it have exited.
import type { Cancellation } from '../cancellation/token.js';
import { FAIL, FAILURE, HALT, MEMBERSHIP, OWNER, SETTINGS, STOPPING } from '../lifecycle/keys.js';
import { announceReadiness, isUp } from '../lifecycle/readiness.js';
import type { Loop } from '../loop.js';
import { together } from '../support/channel.js';
import { Deferred } from '../support/deferred.js';
import type { Membership } from './membership.js';

/** One walk over the members after the position `after`, which has come to the position `reached`. */
interface Pass {
  after: number;
  reached: number;
  /** Its list of members has to be made anew. */
  isOutdated: boolean;
}

const orders = new WeakMap<Loop, StopOrder>();

/** @internal Takes a group's members in reverse, and tells each when its turn has come. */
export class StopOrder {
  readonly #group: Loop;
  readonly #listMembers: () => Membership[];
  /** The members that wait for their turn. */
  readonly #turns = new Map<Membership, Deferred>();
  #pass: Pass | undefined;

  constructor(group: Loop, listMembers: () => Membership[]) {
    this.#group = group;
    this.#listMembers = listMembers;
    orders.set(group, this);
  }

  get isWalking(): boolean {
    return this.#pass !== undefined;
  }

  /** Awaits `stop` for each member after that position, unless a later call takes over. */
  async stopAfter(after: number, stop: (member: Membership) => Promise<void> | undefined): Promise<void> {
    const pass: Pass = { after, reached: Infinity, isOutdated: true };
    this.#pass = pass;
    let left: Membership[] = [];
    while (this.#pass === pass) {
      if (pass.isOutdated) left = this.#listMembers();
      pass.isOutdated = false;
      const member = left.pop();
      if (!member || member.position <= pass.after) break;
      pass.reached = member.position;
      this.#giveTurn(member);
      const exit = stop(member);
      if (exit) await exit;
    }
    if (this.#pass !== pass) return;
    this.#pass = undefined;
    for (const member of this.#turns.keys()) this.#giveTurn(member);
  }

  /** Lets the walk under way go on to an earlier position. */
  extendTo(after: number): void {
    this.#pass!.after = after;
  }

  /** A stopping group goes back for a member that is added or started behind it. */
  update(member: Membership): void {
    const pass = this.#pass;
    if (!pass || !this.#group[STOPPING] || !member.loop.isRunning()) return;
    const isCurrent = member.position === pass.reached;
    pass.isOutdated ||= isCurrent ? isUp(member.loop) : member.position > pass.reached;
  }

  /** Resolves when the members after this one have exited. It is `undefined` if they have, or are not being stopped. */
  turnOf(member: Membership): Promise<void> | undefined {
    const { after = Infinity, reached = Infinity } = this.#pass ?? {};
    const areLaterStopping = this.#group[STOPPING] !== undefined || member.position >= after;
    if (!areLaterStopping || member.position >= reached) return undefined;
    if (!this.#turns.has(member)) this.#turns.set(member, new Deferred());
    return this.#turns.get(member)!.promise;
  }

  #giveTurn(member: Membership): void {
    this.#turns.get(member)?.resolve();
    this.#turns.delete(member);
  }
}

/** @internal Resolves when it is this loop's turn in every group around it, or else at `limit`. */
export async function awaitTurn(loop: Loop, limit: Cancellation): Promise<void> {
  const limitReached = new Promise((resolve) => limit.subscribe(resolve));
  for (let turn = nextTurnOf(loop); turn && !limit.isRequested(); turn = nextTurnOf(loop)) {
    await Promise.race([turn, limitReached]);
  }
}

/**
 * @internal Fails a loop that later members use. Its group hears of that now and not at its exit, so that it can stop
 * them first. The loop waits for that, so it gets the longest grace of the groups around it.
 */
export function failInOrder(loop: Loop, error: unknown): void {
  together(() => {
    if (!loop[STOPPING]) loop[HALT](longestGraceMs(loop));
    loop[FAIL](error);
    announceReadiness(loop);
    const owner = loop[OWNER];
    const failsGroup = owner && orders.has(owner) && membershipOf(loop)?.isFailingOwner;
    if (failsGroup) failInOrder(owner, loop[FAILURE]!.error);
  });
}

function nextTurnOf(loop: Loop): Promise<void> | undefined {
  const owner = loop[OWNER];
  const member = membershipOf(loop);
  return owner && ((member && orders.get(owner)?.turnOf(member)) ?? nextTurnOf(owner));
}

function longestGraceMs(loop: Loop | undefined): number {
  return loop ? Math.max(loop[SETTINGS].graceMs, longestGraceMs(loop[OWNER])) : 0;
}

function membershipOf(loop: Loop): Membership | undefined {
  return loop[MEMBERSHIP] as Membership | undefined;
}
