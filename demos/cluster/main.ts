// Three processes share a job that runs each second. One is killed in mid-run, and the slots go on.
import { fileURLToPath } from 'node:url';
import { IpcPeer, runUntilShutdown } from 'loopwire';
import { startRedis } from './redis.js';

const redis = await startRedis();
const member = fileURLToPath(new URL('member.js', import.meta.url));
const peer = new IpcPeer();
let slots = 0;
let hasKilled = false;

for (const name of ['A', 'B', 'C']) {
  const session = peer.createProcessSession(process.execPath, [member, redis.path]);
  session.onRequest('saved', async (slot: string) => {
    if (slots < 3 || hasKilled) return;
    hasKilled = true;
    console.log(`${slot}  ${name} is killed after step 1`);
    process.kill(session.pid!, 'SIGKILL');
    await session.closed;
  });
  session.onMessage('done', ({ slot, first }: { slot: string; first: number }) => {
    console.log(`${slot}  ${name} ${first === 1 ? 'ran it' : `took over at step ${first}`}`);
    if (++slots === 9) void peer.stop();
  });
}

await runUntilShutdown(peer);
await redis.stop();
