// Each run says how long to wait for the next: here, polling that backs off.
import { GenericLoop } from 'loopwire';

const readyAt = Date.now() + 600;

const poller = new GenericLoop((_, run) => {
  if (Date.now() >= readyAt) {
    console.log(`poll ${run.count}: ready`);
    return GenericLoop.STOP;
  }
  const wait = 50 * 2 ** (run.count - 1);
  console.log(`poll ${run.count}: not ready, asking again in ${wait} ms`);
  return wait;
}, 'poller');

poller.start();
await poller.join();
