// The program of a ChildLoop in the soak. With `nested`, it only runs itself once more as a child of its own.
import { appendFileSync } from 'node:fs';
import { ChildLoop, CronLoop, IpcPeer, LoopGroup, PeriodicLoop, runUntilShutdown } from 'loopwire';

const [log, nested] = process.argv.slice(2);

function jobs() {
  const job = new PeriodicLoop(() => appendFileSync(log, `${Date.now()}\n`), 'job', 20);
  const spin = () => {
    for (;;);
  };
  // A resume starts no run of a cron loop, so this one spins only at `loopwire run`.
  const spinner = new CronLoop(spin, 'spinner', '0 0 0 1 1 * 2099', { timeout: 100 });
  return new LoopGroup([job, spinner], { name: 'jobs' });
}

appendFileSync(`${log}.pids`, `${process.pid}\n`);
new IpcPeer().createStdioSession().onRequest('echo', (id) => id);
await runUntilShutdown(
  nested ? new ChildLoop(new URL(import.meta.url), { args: [log], name: 'inner', grace: 400 }) : jobs(),
);
