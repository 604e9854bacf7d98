import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';

/** Makes the FIFOs `a` and `b` in the working directory, unless they are there. Either side may be first. */
export function makeFifos(): void {
  for (const name of ['a', 'b']) if (!existsSync(name)) spawnSync('mkfifo', [name]);
}
