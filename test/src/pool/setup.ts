import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { WorkerPool } from 'loopwire';
import { defer, tempDir, until } from '../../support/harness.js';

export const JOBS = new URL('fixtures/jobs.js', import.meta.url);

/** A pool of fixtures/jobs that is stopped when the test ends. `events` and `errors` collect what it tells. */
export function jobPool(options: any = {}, program: any[] = [JOBS]) {
  const pool: any = new (WorkerPool as any)(...program, { size: 1, ...options });
  Object.assign(pool, { events: [], errors: [], begun: 0 });
  pool.events$.subscribe(
    (event) => (pool.events.push(event), event.type === 'error' && pool.errors.push(event)),
  );
  pool.onMessage('begun', () => pool.begun++);
  defer(async () => {
    let isStopped = false;
    const stopped = pool.stop({ grace: 200 }).finally(() => (isStopped = true));
    if (options.clock) await options.clock.advance(200);
    await until(() => isStopped);
    await stopped;
  });
  return pool;
}

/** Such a pool once all its workers are up. */
export async function startedPool(options: any = {}, program?) {
  const pool = jobPool(options, program);
  pool.start();
  await until(() => pool.load().workers === (options.size ?? 1));
  return pool;
}

/** A file that a worker blocks on until `open()`. */
export function barrier() {
  const path = join(tempDir(), 'barrier');
  return {
    path,
    open: () => writeFileSync(path, ''),
    reached: () => until(() => existsSync(`${path}.begun`)),
  };
}

export const range = (length) => Array.from({ length }, (_, index) => index);

/** A worker that is not loopwire. It answers each request with its pid, but never one named `hang`. */
export const FOREIGN = [
  'sh',
  [
    '-c',
    `while read -r name value; do
    [ "$name" = Interop-Rpc-Class: ] && class=$value
    [ "$name" = Interop-Rpc-Id: ] && [ "$class" != hang ] && printf 'Interop-Rpc-Id: %s\\n\\n%s\\n\\n' "$value" $$
  done`,
  ],
];
