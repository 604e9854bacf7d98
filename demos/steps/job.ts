// A daily job of four steps. Kill it or press Ctrl-C at any moment, and start it again with the same folder.
import { delay, fileStore, PeriodicLoop, type Run, runUntilShutdown, step } from 'loopwire';

const PARTS = 6;

async function slowly<T>(what: string, result: T): Promise<T> {
  console.log(what);
  await delay('150ms');
  return result;
}

async function backUp(_: PeriodicLoop, run: Run): Promise<boolean> {
  console.log(`process ${process.pid} has the slot ${run.scheduledAt.toISO()}`);
  const [orders, users] = await Promise.all([
    step(run, 'orders', () => slowly('exporting orders', 120)),
    step(run, 'users', () => slowly('exporting users', 45)),
  ]);
  await step<void, number>(run, 'upload', async ({ cursor = 0, save }) => {
    for (let part = cursor + 1; part <= PARTS; part++) {
      await slowly(`uploading part ${part}`, undefined);
      await save(part);
    }
  });
  await step(run, 'report', () => console.log(`backed up ${orders} orders and ${users} users`));
  // Returning true ends the loop, so that the demo does not wait for tomorrow.
  return true;
}

const store = fileStore(process.argv[2] ?? './state');
await runUntilShutdown(new PeriodicLoop(backUp, 'backup', '24h', { store }));
