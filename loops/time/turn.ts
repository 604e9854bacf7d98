// A chain of promises that resolve at once would starve timers and I/O. So every wake-up that does not come from a
// timer passes through here. Together they get a small share of each turn of the event loop, and the rest wait.
import { inThisContext } from '../support/async-context.js';
import type { Clock } from './clock.js';

const SHARE_MS = 1;
/** This many wake-ups also end the share, since time may stand still, as it does on a virtual clock. */
const SHARE_WAKE_UPS = 1000;

/** Calls back in the next turn of the event loop. Bound now, so that fake timers cannot hold it up. */
export const nextTurn: (callback: () => void) => void =
  typeof setImmediate === 'function' ? setImmediate : setTimeout.bind(globalThis);

let wakeUps = 0;
let timedBy: Clock | undefined;
let began = 0;
let waiting: (() => void)[] = [];

function beginTurn(): void {
  const due = waiting;
  waiting = [];
  wakeUps = 0;
  timedBy = undefined;
  for (const wake of due) wake();
}

function isShareSpent(clock: Clock): boolean {
  if (wakeUps++ === 0) nextTurn(beginTurn);
  if (waiting.length > 0 || wakeUps > SHARE_WAKE_UPS) return true;
  if (clock === timedBy) return clock.monotonic() - began >= SHARE_MS;
  timedBy = clock;
  began = clock.monotonic();
  return false;
}

/** Calls `wake` now, or in the next turn. Calls keep their order and their asynchronous context. `wake` must not throw. */
export function fairly(clock: Clock, wake: () => void): void {
  if (isShareSpent(clock)) waiting.push(inThisContext(wake));
  else wake();
}

/** As `fairly`, but never before the caller has returned. */
export function soon(clock: Clock, wake: () => void): void {
  if (isShareSpent(clock)) waiting.push(inThisContext(wake));
  else void Promise.resolve().then(wake);
}

/** Whether any wake-up was made since the turn began. */
export function isTurnBusy(): boolean {
  return wakeUps > 0;
}
