import { setImmediate as turn } from 'node:timers/promises';
import { checkHealth, LoopGroup, LoopSet, PeriodicLoop, ResourceLoop } from 'loopwire';
import { started } from '../../loops/support.js';
import { assert, suite, until } from '../../support/harness.js';
import { controller, hourly, serve } from '../cli/support.js';

const test = suite('a tree whose members come and go');

test('the ControlServer stays while the only other member is replaced, and ends once it is removed', async () => {
  const job = hourly('job');
  const { app, control } = await serve([job]);
  await app.remove(job);
  const successor = app.add(hourly('job'));
  for (let turns = 0; turns < 5; turns++) await turn();
  assert.equal(control.state, 'running');
  await app.remove(successor);
  await app.join();
});

test('a watcher gets the last events of a member that has left, under its own path', async () => {
  const tenants = new LoopSet({ name: 'tenants' });
  const job = new PeriodicLoop(() => {}, 'job', '1h');
  tenants.add(new LoopGroup([job], { name: 'acme' }));
  const { address } = await serve([tenants]);
  const { session } = await controller(address);
  const updates = [];
  session.request('LoopControl.watch', [], { onProgress: (update) => updates.push(update) }).catch(() => {});
  await until(() => updates.length > 0);
  await tenants.remove('acme');
  const stopped = () => updates.flatMap(({ events }) => events).filter(({ state }) => state === 'stopped');
  await until(() => stopped().length === 2, 'the last events');
  assert.deepEqual(
    stopped().map(({ path }) => path),
    ['app/tenants/acme/job', 'app/tenants/acme'],
  );
});

test('the problem of a member whose start was called off has a time', async () => {
  const job = hourly('job');
  started(new LoopGroup([new ResourceLoop(() => 'db'), job]));
  await job.stop();
  const [{ kind, since }] = checkHealth(job).problems;
  assert.deepEqual([kind, typeof since], ['stopping', 'number']);
});

test.run();
