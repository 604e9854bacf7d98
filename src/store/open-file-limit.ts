// An open or a save needs a file descriptor or two for a moment. Hundreds of loops that start together, or share a
// slot, would use up the process's descriptors if they all went at once.
import { Queue } from '../../loops/internal.js';

const MAX_AT_ONCE = 32;
let active = 0;
/** Each loop has one operation at a time, so this is no longer than the number of loops. */
const waiting = new Queue<() => void>();

/** Calls `work` once fewer than 32 others are under way, in the order of the calls. */
export async function withinFileLimit<T>(work: () => Promise<T>): Promise<T> {
  if (active < MAX_AT_ONCE) active++;
  else await new Promise<void>((resolve) => waiting.push(resolve));
  try {
    return await work();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else active--;
  }
}
