import { type Finding, showSome } from '../../loops/internal.js';
import type { WorkerProcess } from './worker-process.js';

/** A place in a pool, as far as this file needs one. */
interface NamedPlace {
  readonly name: string;
  readonly process: Pick<WorkerProcess, 'stuckSince' | 'link'> | undefined;
}

/** The problem of a pool whose workers are all stuck, if it has that problem. */
export function findStuck(places: readonly NamedPlace[]): Finding | undefined {
  const times = places.map(({ process }) => process?.stuckSince);
  if (!times.every((time) => time !== undefined)) return undefined;
  const names = showSome(places, ({ name, process }) => `${name} (pid ${process!.link.pid})`);
  const message =
    `Every worker of the pool is stuck in a call that was given up, so no other call can run: ${names}. ` +
    'Give the pool a runTimeout or a heartbeat to have such workers killed and replaced.';
  return { kind: 'stuck', since: Math.max(...times), message };
}
