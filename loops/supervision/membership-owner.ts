import type { Loop } from '../loop.js';
import type { Membership } from './membership.js';
import type { RestartPolicy } from './restart.js';

/** @internal What a membership needs from its group or set. */
export interface MembershipOwner {
  readonly loop: Loop;
  /** Whether the owner may start a member at any time, however its last start ended. */
  readonly startsAtAnyTime?: boolean;
  /** Only a group that restarts dependents has this. Each method returns whether it has made the member wait. */
  readonly dependents?: {
    takeFailed(member: Membership): boolean;
    putOffRestart(member: Membership): boolean;
  };
  /** The policy for this failure, if the member may be restarted. */
  policyFor(error: unknown): RestartPolicy | undefined;
  /** `isActive` or `isReadyOrDone` may have changed. */
  onChange(member: Membership): void;
  /** A start has ended or was called off, and the owner will not start the member again. */
  onEnded(member: Membership): void;
  onFailed(member: Membership, error: unknown): void;
}

/** @internal An owner as its Supervisor presents it. */
export interface CountingOwner extends MembershipOwner {
  /** How many members have each name. */
  readonly names: Map<string, number>;
}
