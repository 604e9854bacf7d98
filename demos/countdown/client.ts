// The client of the Interop protocol's own example. It writes to the FIFO `a` and reads `b`.
import { IpcPeer } from 'loopwire';
import { makeFifos } from './fifos.js';

makeFifos();
const session = await new IpcPeer().createFifoSession({ read: 'b', write: 'a' });
session.onMessage('tick', (tick) => console.log('Tick', JSON.stringify(tick)));
await session.request('countdown', undefined, { headers: { ticks: 5 } });
await session.close();
