// A cron loop broadcasts each second to whoever is connected. Two clients listen to three slots.
import { CronLoop, IpcPeer, LoopGroup, runUntilShutdown } from 'loopwire';

const server = new IpcPeer({ name: 'server' });
const { address } = await server.listen(0);

const clients = ['first', 'second'].map((name) => {
  const client = new IpcPeer({ name });
  client.onMessage('time', (time: string) => console.log(`${name} client: ${time}`));
  return client;
});
for (const client of clients) await client.connect(address);

const sender = new CronLoop(
  async (_, run) => {
    await server.broadcast('time', run.scheduledAt.toISO());
    if (run.count === 3) void app.stop();
  },
  'sender',
  '* * * * * *',
  { zone: 'Europe/Berlin' },
);

const app = new LoopGroup([...clients, server, sender]);
await runUntilShutdown(app);
