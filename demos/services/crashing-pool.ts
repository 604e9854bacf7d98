// A pool goes on after a worker crashes. This file is both the parent and the worker.
import { fileURLToPath } from 'node:url';
import { IpcPeer, SessionClosedError, WorkerPool } from 'loopwire';

if (process.argv[2] === 'worker') {
  new IpcPeer().createStdioSession().onRequest('square', (number: number) => {
    if (number === 3) process.exit(1);
    return `${number * number}, from worker ${process.pid}`;
  });
} else {
  const pool = new WorkerPool(process.execPath, [fileURLToPath(import.meta.url), 'worker'], { size: 1 });
  pool.events$.subscribe((event) => {
    if (event.type === 'restart') console.log(`${event.loop.name} starts again in ${event.delay} ms`);
  });
  pool.start();
  for (const number of [1, 2, 3, 4, 5]) {
    try {
      console.log(`${number} squared is ${await pool.request<string>('square', number)}`);
    } catch (error) {
      if (!(error instanceof SessionClosedError)) throw error;
      console.log(`${number} crashed its worker, with exit code ${error.exitCode}`);
    }
  }
  await pool.stop();
}
