import { FAIL, SETTINGS, STARTS_AT_ONCE, STOPPING } from '../lifecycle/keys.js';
import { isUp } from '../lifecycle/readiness.js';
import { expectedGraceMs } from '../lifecycle/settings.js';
import { outerStops, Stopping } from '../lifecycle/stopping.js';
import type { Loop } from '../loop.js';
import type { Membership } from './membership.js';
import type { StartOrder } from './start-order.js';
import type { StopOrder } from './stop-order.js';

/** @internal What restarting dependents needs from the group. */
export interface DependentsGroup {
  readonly loop: Loop;
  readonly startOrder: StartOrder;
  readonly stopOrder: StopOrder;
  listMembers(): Membership[];
}

/**
 * @internal `restart: { dependents: true }`. When a member fails, those after it are stopped in reverse and held back.
 * Once they have exited it may restart, and then they start as they did at first.
 */
export class Dependents {
  readonly #group: DependentsGroup;
  /** The earliest member that has failed and is not back yet. A later one that fails is just a dependent. */
  #failed: Membership | undefined;
  /** The deadline of the dependents, until they have all exited. */
  #stopping: Stopping | undefined;

  constructor(group: DependentsGroup) {
    this.#group = group;
  }

  /** Takes note of a change in a member. */
  update(member: Membership): void {
    if (this.#group.loop[STOPPING]) return;
    const isEarliest = member.position < (this.#failed?.position ?? Infinity);
    if (isEarliest && member.isFailing && takesPart(member)) void this.#stopAfter(member);
    else if (member === this.#failed) this.#openIfBack(member);
  }

  /** A dependent that has failed waits with the others, and uses none of its restarts. Returns whether it is one. */
  takeFailed(member: Membership): boolean {
    if (!this.#includes(member)) return false;
    this.#holdBack(member);
    return true;
  }

  /** A member whose backoff is over may have to wait for its dependents, or is one. Returns whether it waits. */
  putOffRestart(member: Membership): boolean {
    if (member !== this.#failed || !this.#stopping) return this.takeFailed(member);
    this.#group.startOrder.holdBack(member);
    return true;
  }

  /** The group's own stop takes over. */
  clear(): void {
    this.#stopping?.finish();
    this.#failed = this.#stopping = undefined;
  }

  async #stopAfter(failed: Membership): Promise<void> {
    this.#failed = failed;
    this.#group.startOrder.closeFrom(failed.position);
    const stopping = (this.#stopping ??= this.#beginStop());
    const isDone = await this.#group.stopOrder.stopAfter(failed.position, (member) =>
      this.#stop(member, stopping),
    );
    if (!isDone || this.#failed !== failed) return;
    stopping.finish();
    this.#stopping = undefined;
    this.#group.startOrder.closeFrom(failed.position + 1);
    this.#openIfBack(failed);
  }

  #beginStop(): Stopping {
    const { loop } = this.#group;
    const stopping = new Stopping(loop);
    const { isGraceGiven, graceMs } = loop[SETTINGS];
    stopping.limit(isGraceGiven ? graceMs : expectedGraceMs(loop));
    stopping.expired.subscribe(() => {
      // A member that hangs is reported by its own deadline.
      stopping.finish();
      for (const member of this.#group.listMembers().reverse()) void this.#stop(member, stopping);
    });
    return stopping;
  }

  #stop(member: Membership, outer: Stopping): Promise<void> | undefined {
    const group = this.#group.loop;
    if (!this.#includes(member) || group[STOPPING]) return undefined;
    // The member may be in the middle of a start that its membership has not heard of.
    member.watch();
    if (member.isInService) this.#holdBack(member);
    outerStops.set(member.loop, outer);
    const stopping = member.halt(outer.graceLeft);
    outerStops.delete(member.loop);
    if (outer.expired.isRequested()) stopping?.expire();
    // Nothing can start again while a member hangs, so that fails the group.
    const onOverdue = (error: unknown): void => {
      if (isUp(group)) group[FAIL](error);
    };
    const { exit } = member;
    return stopping ? stopping.ended.then(() => exit, onOverdue) : exit;
  }

  #includes(member: Membership): boolean {
    return member.position > (this.#failed?.position ?? Infinity) && takesPart(member);
  }

  #holdBack(member: Membership): void {
    member.expectRestart();
    this.#group.startOrder.holdBack(member);
  }

  #openIfBack(failed: Membership): void {
    const isBackOrGone = isUp(failed.loop) || !failed.isActive;
    if (this.#stopping || !isBackOrGone) return;
    this.#failed = undefined;
    this.#group.startOrder.closeFrom(Infinity);
  }
}

/** A `ControlServer` depends on no member, and none depends on it. */
function takesPart(member: Membership): boolean {
  return !member.loop[STARTS_AT_ONCE]();
}
