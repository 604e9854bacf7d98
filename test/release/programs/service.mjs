// Runs a stored cron loop twice, which calls a pool whose workers run this same file.
import { CronLoop, fileStore, IpcPeer, WorkerPool } from 'loopwire';

async function main() {
  const command = [...(process.versions.deno ? ['run', '-A'] : []), process.argv[1], 'worker'];
  const pool = new WorkerPool(process.execPath, command, { size: 2 });
  const store = fileStore(`state-${process.pid}`);
  pool.start();
  for (const number of [3, 4]) {
    await new Promise((resolve, reject) => {
      const square = async () => {
        console.log(await pool.request('square', number));
        resolve(loop.stop());
      };
      const loop = new CronLoop(square, 'square', '* * * * * *', { store, onError: reject });
      loop.start();
    });
  }
  await pool.stop();
}

if (process.argv.includes('worker')) new IpcPeer().createStdioSession().onRequest('square', (n) => n * n);
else main();
