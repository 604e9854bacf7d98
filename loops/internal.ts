// What src/ may use of loops/ beyond the public names in index.ts. Users cannot import any of it.
export { CallbackLoop } from './callback-loop.js';
export { toOptionalToken, toToken } from './cancellation/adapt.js';
export { Token } from './cancellation/token.js';
export type { ClusterOutage, ClusterRole } from './cluster/cluster.js';
export { inContextOf } from './lifecycle/context.js';
export { briefReports, emit, errorOutlet, report, subjectsOf } from './lifecycle/emit.js';
export {
  BLOCK,
  CAN_RESTART,
  CLOCK,
  EXIT,
  FAIL,
  FAILURE,
  HALT,
  IS_READY,
  MEMBERS,
  MEMBERSHIP,
  OWNER,
  PAUSES,
  RECEIVE,
  SETTINGS,
  STARTS_AT_ONCE,
  STARTUP,
  STOPPING,
  STORAGE,
  UNTIL_STOPPED,
} from './lifecycle/keys.js';
export type { StoredSteps, StoredSuspension } from './records/store.js';
export { PAST_GRACE_MS, Stopping } from './lifecycle/stopping.js';
export { ServiceLoop } from './service-loop.js';
export { backoffFor, scatter } from './supervision/restart.js';
export type { StartupOptions } from './supervision/startup.js';
export { type AsyncContext, currentContext, inThisContext } from './support/async-context.js';
export { Channel } from './support/channel.js';
export { Deferred, isThenable, noop } from './support/deferred.js';
export {
  invalidArgument,
  invalidValue,
  isCancellation,
  messageOf,
  printable,
  requireCount,
  requireFunction,
  show,
  showSome,
} from './support/errors.js';
export { NONE } from './support/list.js';
export { isObservable, OBSERVABLE, type ObservableLike, toSubscribable } from './support/observable.js';
export { pickOptions, requireOptions } from './support/options.js';
export { Queue } from './support/queue.js';
export { toClock } from './time/clock.js';
export { showMillis, toLength, toLimit, toMillis } from './time/duration.js';
export { fairly, nextTurn, soon } from './time/turn.js';
export { VirtualClock } from './time/virtual-clock.js';

// These are left out of the published declarations where they are defined, so they must be left out here too.

/** @internal */
export { type CancelRequest, POLL, REQUEST } from './cancellation/token.js';
/** @internal */
export type {
  ClusterListener,
  ClusterMember,
  ClusterProcess,
  ClusterRecord,
  ClusterRun,
  ClusterTurn,
  ClusterView,
} from './cluster/cluster.js';
/** @internal */
export { type ClusterStatus, readClusterStatus } from './cluster/members.js';
/** @internal */
export { whoUsedGrace } from './lifecycle/grace-ended.js';
/** @internal */
export { announceReadiness, isReady, setDraining, watchReadiness } from './lifecycle/readiness.js';
/** @internal */
export { DEFAULT_GRACE_MS, expectedGraceMs, LOOP_OPTIONS, toGrace } from './lifecycle/settings.js';
/** @internal */
export type { Failure } from './loop.js';
/** @internal */
export { liftHold, passHold } from './resumable-loop.js';
/** @internal */
export { encodeCheckpoint } from './records/checkpoint.js';
/** @internal */
export { processCrash } from './records/repeat-count.js';
/** @internal */
export { type ChildFinding, DIAGNOSE, DIAGNOSE_CHILD, type Finding } from './supervision/health-hooks.js';
/** @internal */
export { nodesOf, pathPrefixes, type TreeNode } from './supervision/paths.js';
/** @internal */
export { Startup } from './supervision/startup.js';
/** @internal */
export { isExpectedUp, parents, startingSince } from './supervision/when-ready.js';
/** @internal */
export { type LoopTelemetry, telemetry } from './support/telemetry.js';
/** @internal */
export { encodeSteps, findStepsFault, findSuspensionFault } from './records/record-fields.js';
/** @internal */
export { TIMETABLE } from './callback-loop.js';
/** @internal */
export type { LoopStorage } from './records/storage.js';
/** @internal */
export { writeSuspensions } from './records/suspend.js';
/** @internal */
export { tryWatch } from './runs/attempts.js';
