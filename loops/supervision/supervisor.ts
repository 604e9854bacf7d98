import { report } from '../lifecycle/emit.js';
import { MEMBERS, MEMBERSHIP, OWNER, STOPPING } from '../lifecycle/keys.js';
import { forgetRestart } from '../lifecycle/pending-restarts.js';
import { isStopComing } from '../lifecycle/readiness.js';
import { Loop } from '../loop.js';
import { together } from '../support/channel.js';
import { invalidArgument, invalidValue, show } from '../support/errors.js';
import type { CountingOwner, MembershipOwner } from './membership-owner.js';
import { Membership } from './membership.js';
import { parents } from './when-ready.js';

/** The removed loops of one name that have not exited yet, and the members of that name that wait for them. */
interface Handover {
  readonly leaving: Set<Loop>;
  readonly successors: Set<Membership>;
}

/** @internal The memberships of a running group or set: how they begin and end, and who takes over a name. */
export class Supervisor {
  readonly #owner: CountingOwner;
  readonly #members = new Set<Membership>();
  readonly #handovers = new Map<string, Handover>();
  #positions = 0;

  constructor(owner: MembershipOwner) {
    this.#owner = {
      ...owner,
      names: new Map(),
      onEnded: (member) => {
        if (member.isRemoved) this.release(member);
        owner.onEnded(member);
      },
    };
  }

  /** In the order in which they were added. It includes removed members until they have exited. */
  get members(): Membership[] {
    return [...this.#members];
  }

  /** `listed`, followed by the removed loops that have not exited yet. */
  withLeaving(listed: readonly Loop[]): readonly Loop[] {
    if (this.#handovers.size === 0) return listed;
    return [...new Set([...listed, ...[...this.#handovers.values()].flatMap(({ leaving }) => [...leaving])])];
  }

  membershipOf(loop: Loop): Membership | undefined {
    return loop[OWNER] === this.#owner.loop ? (loop[MEMBERSHIP] as Membership | undefined) : undefined;
  }

  /** Throws unless the loop can be a member. */
  register(loop: Loop): void {
    const owner = this.#owner.loop;
    if (!(loop instanceof Loop)) throw invalidArgument(`A group's member must be a Loop, not ${show(loop)}.`);
    const contains = (outer: Loop): boolean => outer === owner || outer[MEMBERS]().some(contains);
    if (contains(loop)) throw invalidValue(`The group ${show(owner.toString())} cannot contain itself.`);
    this.#requireUnowned(loop);
    parents.set(loop, owner);
  }

  /** Takes the loop over, without starting it. */
  supervise(loop: Loop): Membership {
    this.#requireUnowned(loop);
    parents.set(loop, this.#owner.loop);
    const member = new Membership(loop, this.#owner, this.#positions++, this.#isLeaving(loop));
    this.#members.add(member);
    this.#countName(member, 1);
    this.#owner.onChange(member);
    return member;
  }

  /** Starts the member now, or else when the removed loops of its name have exited. */
  start(member: Membership): void {
    const { loop } = member;
    if (member.isRemoved) return;
    const handover = this.#handovers.get(loop.name);
    if (!handover || (loop.isRunning() && !this.#isLeaving(loop))) return member.start();
    handover.successors.add(member);
    member.wait();
  }

  /** Stops a loop that the owner no longer lists. It settles as the loop's `stop()` does. */
  async remove(loop: Loop): Promise<void> {
    const member = this.membershipOf(loop);
    if (parents.get(loop) === this.#owner.loop) parents.delete(loop);
    // Another group has started it, and decides when it stops.
    if (loop[OWNER] && !member) return;
    if (member) {
      member.onReadinessChange();
      member.isRemoved = true;
      this.#handovers.get(loop.name)?.successors.delete(member);
      this.#owner.onChange(member);
    }
    forgetRestart(loop);
    const exit = member
      ? member.exit
      : loop.isRunning() && loop.join().catch((error: unknown) => report(loop, error));
    // The name is marked first, since a subscriber that hears of the stop may add the successor.
    const handedOver = exit && this.#handOver(loop, exit);
    const stopped = loop.stop();
    if (member && !member.isActive) this.release(member);
    await stopped;
    await handedOver;
  }

  release(member: Membership): void {
    if (!this.#members.delete(member)) return;
    this.#countName(member, -1);
    this.#handovers.get(member.loop.name)?.successors.delete(member);
    member.release();
  }

  releaseAll(): void {
    for (const member of this.#members) this.release(member);
  }

  /** Cancels the work of every member, the last one first. */
  expireAll(): void {
    for (const member of this.members.reverse()) member.expire();
  }

  /** Subscribers are held back until every member has been told, so that what they do cannot overtake this. */
  tellAll(tell: (member: Membership) => void): void {
    together(() => {
      for (const member of this.#members) {
        try {
          if (!member.isRemoved) tell(member);
        } catch (error) {
          report(member.loop, error);
        }
      }
    });
  }

  async #handOver(loop: Loop, exit: Promise<unknown>): Promise<void> {
    const handover = this.#handovers.get(loop.name) ?? { leaving: new Set(), successors: new Set() };
    this.#handovers.set(loop.name, handover);
    handover.leaving.add(loop);
    await exit;
    if (!handover.leaving.delete(loop) || handover.leaving.size > 0) return;
    this.#handovers.delete(loop.name);
    for (const member of handover.successors) {
      if (member.waitingSince !== undefined && !isStopComing(this.#owner.loop)) this.start(member);
    }
  }

  #countName({ name }: Membership, change: number): void {
    const { names } = this.#owner;
    const count = (names.get(name) ?? 0) + change;
    if (count > 0) names.set(name, count);
    else names.delete(name);
  }

  #isLeaving(loop: Loop): boolean {
    return loop[STOPPING] !== undefined && this.#handovers.get(loop.name)?.leaving.has(loop) === true;
  }

  #requireUnowned(loop: Loop): void {
    const owner = loop[OWNER];
    if (!owner || this.membershipOf(loop)?.isRemoved) return;
    throw invalidValue(`The loop ${show(loop.toString())} already belongs to ${show(owner.toString())}.`);
  }
}
