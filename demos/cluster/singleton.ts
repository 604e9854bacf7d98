// Three processes run one reader of a feed. Its leader is first stopped and then killed, and the reading goes on.
import { fileURLToPath } from 'node:url';
import { IpcPeer, runUntilShutdown } from 'loopwire';
import { startRedis } from './redis.js';

const redis = await startRedis();
const reader = fileURLToPath(new URL('reader.js', import.meta.url));
const peer = new IpcPeer();
const signals = new Map<number, NodeJS.Signals>([
  [3, 'SIGTERM'],
  [6, 'SIGKILL'],
]);
let item = 0;

for (const name of ['A', 'B', 'C']) {
  const session = peer.createProcessSession(process.execPath, [reader, redis.path]);
  session.onRequest('next', async () => {
    if (item === 9) return void peer.stop();
    console.log(`${name} reads item ${++item}`);
    const signal = signals.get(item);
    if (!signal) return;
    console.log(`${name} is sent ${signal}`);
    process.kill(session.pid!, signal);
    if (signal === 'SIGKILL') await session.closed;
  });
}

await runUntilShutdown(peer);
await redis.stop();
