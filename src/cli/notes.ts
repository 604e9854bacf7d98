// What a table says of a loop beyond its columns.
import { showSome } from '../../loops/internal.js';
import type { LoopInfo } from '../control/api.js';
import { oneLine, showDistance } from './text.js';

/** A loop's suspension, steps, child and place in its cluster, on one line. It is empty for most loops. */
export function notesOf({ silent, suspension, steps, clusterRun, leader }: LoopInfo, now: string): string {
  const notes: string[] = [];
  if (silent) notes.push('does not answer, so its loops are shown as they last were');
  if (suspension) {
    const { since, until, reason } = suspension;
    const end = until ? `, ends in ${showDistance(now, until)}` : '';
    notes.push(`suspended ${showDistance(since, now)} ago${end}${reason ? `: ${reason}` : ''}`);
  }
  if (steps) notes.push(`in ${steps.length === 1 ? 'step' : 'steps'} ${showSome(steps, String)}`);
  if (clusterRun) notes.push(`${clusterRun.outcome} on ${clusterRun.host} [${clusterRun.pid}]`);
  if (leader) notes.push(`led by ${leader.host ? `${leader.host} [${leader.pid}]` : 'an older loopwire'}`);
  return oneLine(notes.join('; '));
}
