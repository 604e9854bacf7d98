import { FAIL, OWNER, SETTINGS, STARTS_AT_ONCE, STOPPING } from '../lifecycle/keys.js';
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

const groups = new WeakSet<Loop>();

/** @internal Whether a group around this loop restarts dependents. */
export function mayHaveDependents(loop: Loop): boolean {
  const owner = loop[OWNER];
  return owner !== undefined && (groups.has(owner) || mayHaveDependents(owner));
}

/**
 * @internal `restart: { dependents: true }`. When a member fails, those after it are stopped in reverse and held back.
 * Once they have exited it may restart, and then they start as they did at first.
 */
export class Dependents {
  readonly #group: DependentsGroup;
  /** The earliest member that has failed and is not back yet. A later one that fails is just a dependent. */
  #failed: Membership | undefined;
  /**
   * The deadline of the dependents, until they have all exited. It holds even if the group is stopped meanwhile, since
   * the failed member's resources wait no longer than that.
   */
  #stopping: Stopping | undefined;

  constructor(group: DependentsGroup) {
    this.#group = group;
    groups.add(group.loop);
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
    if (!this.#includes(member) || this.#group.loop[STOPPING]) return false;
    this.#holdBack(member);
    return true;
  }

  /**
   * A member whose backoff is over waits if it is a dependent, if its own dependents have yet to exit, or if a member
   * that it depends on is not ready. Returns whether it waits.
   */
  putOffRestart(member: Membership): boolean {
    const { startOrder } = this.#group;
    if (member !== this.#failed) return this.takeFailed(member);
    if (!startOrder.isBehindAwaited(member)) return false;
    startOrder.holdBack(member);
    if (!this.#stopping) startOrder.openTo(member.position + 1);
    return true;
  }

  /** The group has stopped. */
  clear(): void {
    this.#stopping?.finish();
    this.#failed = this.#stopping = undefined;
  }

  async #stopAfter(failed: Membership): Promise<void> {
    const { loop, startOrder, stopOrder } = this.#group;
    this.#failed = failed;
    startOrder.closeFrom(failed.position);
    if (stopOrder.isWalking) return stopOrder.extendTo(failed.position);
    const stopping = (this.#stopping ??= this.#beginStop());
    await stopOrder.stopAfter(failed.position, (member) =>
      loop[STOPPING] ? undefined : this.#stop(member, stopping),
    );
    // The group's own stop may have taken over, or another walk for a member that failed just as this one ended.
    if (loop[STOPPING] || stopOrder.isWalking || this.#stopping !== stopping) return;
    const earliest = this.#failed;
    stopping.finish();
    this.#stopping = undefined;
    startOrder.openTo(earliest.position + 1);
    this.#openIfBack(earliest);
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
    if (!this.#includes(member)) return undefined;
    // The member may be in the middle of a start that its membership has not heard of.
    member.watch();
    if (member.isInService && !group[STOPPING]) this.#holdBack(member);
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
    this.#group.startOrder.openTo(Infinity);
  }
}

/** A `ControlServer` depends on no member, and none depends on it. */
function takesPart(member: Membership): boolean {
  return !member.loop[STARTS_AT_ONCE]();
}
