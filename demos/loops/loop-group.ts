// A group starts its members in order, restarts one that fails, and stops them in reverse.
import { delay, LoopGroup, PeriodicLoop } from 'loopwire';

const heartbeat = new PeriodicLoop(() => console.log('heartbeat'), 'heartbeat', '400ms');
const importer = new PeriodicLoop(
  (_, run) => {
    if (run.count === 3) throw new Error('the connection was lost');
  },
  'importer',
  '200ms',
);

const app = new LoopGroup([heartbeat, importer], { name: 'app', restart: true });
app.events$.subscribe((event) => {
  const { name } = event.loop;
  if (event.type === 'error') console.log(`${name}: ${String(event.error)}`);
  if (event.type === 'restart') console.log(`${name} restarts in ${event.delay} ms`);
  if (event.type === 'state' && event.state === 'stopped') console.log(`${name} has stopped`);
});

app.start();
await delay('1.2s');
await app.stop();
