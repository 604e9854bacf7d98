// A whole program, which runs alone too. Its first try of the second step never ends, and never yields.
import { fileStore, PeriodicLoop, runUntilShutdown, step } from 'loopwire';

const orders = new PeriodicLoop(
  async (_, run) => {
    const count = await step(run, 'export', () => {
      console.log(`process ${process.pid} exports the orders`);
      return 42;
    });
    await step(run, 'upload', async ({ cursor, save }) => {
      if (cursor !== undefined) return console.log(`process ${process.pid} has uploaded ${count} orders`);
      await save('begun');
      console.log(`process ${process.pid} spins`);
      for (;;);
    });
    return true;
  },
  'orders',
  '1h',
  { store: fileStore('./state'), timeout: '2s', maxRepeats: 3 },
);

await runUntilShutdown(orders);
