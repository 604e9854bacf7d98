// One copy of a service that reads a feed, which only one process may do at a time.
import { IpcPeer, PeriodicLoop, runUntilShutdown, SingletonLoop } from 'loopwire';
import { bullmqCluster } from 'loopwire/bullmq';

const feed = new IpcPeer().createStdioSession();
// Far below the defaults, so that the takeover comes while you watch.
const cluster = bullmqCluster({
  connection: { path: process.argv[2] },
  lockDuration: '2s',
  stalledInterval: '250ms',
});

const reader = new PeriodicLoop(async () => void (await feed.request('next')), 'reader', '200ms');
await runUntilShutdown(new SingletonLoop(reader, 'feed', { cluster }));
