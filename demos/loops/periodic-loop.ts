// A health check every 200 ms. One check hangs, is cancelled at its timeout, and the loop goes on.
import { delay, PeriodicLoop } from 'loopwire';

const health = new PeriodicLoop(
  async (_, run) => {
    await delay(run.count === 3 ? '1h' : '10ms', { signal: run.cancellation });
    console.log(`check ${run.count}: healthy`);
    // Returning true ends the loop.
    return run.count >= 5;
  },
  'health',
  '200ms',
  { timeout: '300ms', onError: (error) => console.log(String(error)) },
);

health.start();
await health.join();
const { runs, failures } = health.status();
console.log(`${runs} checks, ${failures} failed`);
