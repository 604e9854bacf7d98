export { all, any, type Members, race, settle, some } from './cancellation/combinators.js';
export type { Member, SignalOptions } from './cancellation/members.js';
export {
  CompositeCancellation,
  DeferredCancellation,
  NullCancellation,
  TimeoutCancellation,
} from './cancellation/sources.js';
export { delay, timeout, type TimingOptions } from './cancellation/timing.js';
export type { Cancellation, CancellationSource } from './cancellation/token.js';
export type { LoopCluster } from './cluster/cluster.js';
export { CronLoop, type CronLoopOptions } from './cron-loop.js';
export { CronSchedule, type CronScheduleOptions } from './cron/cron-schedule.js';
export type { CronDialect } from './cron/dialects.js';
export { CancelledError, CompositeError, LoopwireError, TimeoutError } from './support/errors.js';
export type { LoopEvent, LoopState, LoopStatus } from './lifecycle/events.js';
export { GenericLoop } from './generic-loop.js';
export { LoopGroup, type LoopGroupOptions } from './loop-group.js';
export { LoopSet, type LoopSetOptions } from './loop-set.js';
export { graceEnded } from './lifecycle/grace-ended.js';
export { ResourceLoop, type ResourceLoopOptions } from './resource-loop.js';
export { pathOf } from './supervision/paths.js';
export { whenReady } from './supervision/when-ready.js';
export { Loop } from './loop.js';
export { PeriodicLoop, type PeriodicLoopOptions } from './periodic-loop.js';
export type { RestartOptions } from './supervision/restart.js';
export { ResumableLoop } from './resumable-loop.js';
export type { MissedPolicy } from './timetables/cron-timetable.js';
export type { LoopCallback, Run } from './runs/run.js';
export type { RetryOptions } from './runs/retry.js';
export type { CallbackLoopOptions } from './runs/runner.js';
export type { LoopOptions, StopOptions } from './lifecycle/settings.js';
export { ResumableSignalLoop, SignalLoop } from './signal-loop.js';
export type { LoopRecord, LoopStore, LoopStoreEntry } from './records/store.js';
export { forget, suspend, type SuspendOptions, unsuspend } from './records/suspend.js';
export { interceptRuns, type RunInterceptor } from './runs/interceptors.js';
export { performRun, type PerformRunOptions } from './runs/perform-run.js';
export { RetryLater } from './runs/retry-later.js';
export { step } from './steps/step.js';
export type { StepProgress } from './steps/try-steps.js';
export type { Clock, Timer } from './time/clock.js';
export type { Span } from './time/duration.js';
export { OneTimeLoop, type OneTimeLoopOptions } from './one-time-loop.js';
export { SingletonLoop, type SingletonLoopOptions } from './singleton-loop.js';
export { checkHealth, type Health, type HealthProblem } from './supervision/health.js';
export type { ProblemKind } from './supervision/health-hooks.js';
