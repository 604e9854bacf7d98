// One copy of a service. Its job has three steps, and saves a checkpoint after each.
import { CronLoop, delay, IpcPeer, runUntilShutdown } from 'loopwire';
import { bullmqCluster } from 'loopwire/bullmq';

const parent = new IpcPeer().createStdioSession();
// Far below the defaults, so that the takeover comes while you watch.
const cluster = bullmqCluster({
  connection: { path: process.argv[2] },
  lockDuration: '2s',
  stalledInterval: '250ms',
});

const loop = new CronLoop<{ slot: string; done: number }>(
  async (_, run) => {
    const slot = run.scheduledAt.toFormat('HH:mm:ss');
    const saved = run.checkpoint;
    const first = saved?.slot === slot ? saved.done + 1 : 1;
    for (let step = first; step <= 3; step++) {
      await delay('100ms', { signal: run.cancellation });
      await run.save({ slot, done: step });
      await parent.request('saved', slot);
    }
    await parent.notify('done', { slot, first });
  },
  'report',
  '* * * * * *',
  { cluster, missed: 'all' },
);
await runUntilShutdown(loop);
