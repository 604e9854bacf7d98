// The server of the Interop protocol's own example. It reads the FIFO `a`, writes to `b`, and ends with its client.
// Usage: node server.js [the time between ticks]
import { delay, type HandlerContext, IpcPeer } from 'loopwire';
import { makeFifos } from './fifos.js';

const interval = process.argv[2] ?? '1s';

async function countdown(_: unknown, { headers, session, cancellation }: HandlerContext): Promise<void> {
  for (let tick = 1; tick <= Number(headers.get('ticks')); tick++) {
    await delay(interval, { signal: cancellation });
    if ((await session.notify('tick', tick)) === 'closed') return;
  }
}

const peer = new IpcPeer();
peer.onRequest('countdown', countdown);
// A client that wants no reply sends no id.
peer.onMessage('countdown', countdown);

makeFifos();
await peer.createFifoSession({ read: 'a', write: 'b' });
