export { CronSchedule } from './cron/cron-schedule.js';
export { CancelledError, CompositeError, LoopwireError, TimeoutError } from './errors.js';
export type { LoopRecord, LoopStore, LoopStoreEntry } from './store.js';
