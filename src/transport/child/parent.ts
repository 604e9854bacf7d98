import { REQUEST, toClock, Token } from '../../../loops/internal.js';
import { killAllChildren } from './process-group.js';

/** The time that handlers get to end after they were cancelled at the end of the grace. */
const CLEAN_UP_MS = 100;

/** Requested when this process's stdio session gets no more input. */
export const parentGone = new Token();

let holds = 0;
let isExitDue = false;
/** The longest grace that this program has chosen for its own end. */
let ownGraceMs: number | undefined;
let onOwnGrace: ((graceMs: number) => void) | undefined;

/** Notes a grace that this program was given for its end. If none is noted, the parent's grace applies. */
export function noteOwnGrace(graceMs: number): void {
  if (graceMs <= (ownGraceMs ?? 0)) return;
  ownGraceMs = graceMs;
  onOwnGrace?.(graceMs);
}

/** Calls back whenever a longer grace is noted. Returns the longest so far. */
export function watchOwnGrace(listener: (graceMs: number) => void): number | undefined {
  onOwnGrace = listener;
  return ownGraceMs;
}

/** Ends the process after `exitAfterMs`, if it has not ended by itself. */
export function onParentGone(exitAfterMs: number | undefined): void {
  parentGone[REQUEST]('the session with the parent has ended');
  if (exitAfterMs === undefined) return;
  const onDue = (): void => {
    isExitDue = true;
    if (holds > 0) return;
    killAllChildren();
    process.exit();
  };
  toClock(undefined)
    .createTimer(onDue, { unref: true })
    .set(exitAfterMs + CLEAN_UP_MS);
}

/** Puts that exit off, for a shutdown that has a deadline of its own. Returns the function that allows it again. */
export function holdExit(): () => void {
  holds++;
  return () => {
    if (--holds === 0 && isExitDue) onParentGone(0);
  };
}
