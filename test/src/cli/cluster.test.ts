import { hostname } from 'node:os';
import { checkHealth, PeriodicLoop, SingletonLoop } from 'loopwire';
import { assert, rejection, until } from '../../support/harness.js';
import { startRelay } from '../cluster/servers/common.js';
import { begin, RARELY, redisSuite } from '../cluster/setup.js';
import { controller, hourly, output, serve } from './support.js';

const test = redisSuite('the command and health checks in a cluster');

test('ls shows who leads and who waits, and a standby is healthy', async (start) => {
  const cluster = (await start()).cluster({ lockDuration: '1h' });
  const bot = () => new SingletonLoop(hourly('poll'), 'bot', { cluster });
  const first = bot();
  const leader = await serve([first]);
  await until(() => first.isLeader);
  const standby = await serve([bot()]);
  const tables = await Promise.all([leader, standby].map(({ address }) => output(['ls', address])));
  assert.match(tables[0], /bot +leader .*\n.*poll +paused/);
  assert.match(tables[1], /bot +standby .*\n.*poll +idle/);
  assert.deepEqual(checkHealth(standby.app), { live: true, ready: true, problems: [] });

  const ask = await controller(standby.address);
  const { state, role } = (await ask('list', 'bot')).loops[0];
  assert.deepEqual([state, role], ['paused', 'standby']);
  assert.match((await rejection(ask('start', 'poll'))).message, /its SingletonLoop starts it/);
});

test('ls shows the last run wherever it took place, and who leads', async (start) => {
  const cluster = (await start()).cluster({ lockDuration: '1h' });
  const job = () => new PeriodicLoop(() => assert.fail('no'), 'job', RARELY, { cluster, onError() {} });
  const bot = () => new SingletonLoop(hourly('poll'), 'bot', { cluster });
  const [runner, leader] = [job(), bot()];
  await serve([runner, leader]);
  await until(() => runner.status().failures === 1 && leader.isLeader);
  const { address } = await serve([job(), bot()]);
  const table = await output(['ls', address]);
  const where = `${hostname()} \\[${process.pid}\\]`;
  assert.match(
    table,
    new RegExp(`job +paused +0 +0 +\\S+ ago .* failed on ${where}\n.*bot +standby .* led by ${where}\n`),
  );
});

test('an outage is a problem that leaves the process live and ready, also for a run that is saving', async (start) => {
  const server = await start();
  const relay = await startRelay(server.path);
  let isPastTimeout = false;
  const callback = async (_, run) => {
    if (run.count > 1) return;
    relay.isDown = true;
    relay.cut();
    run.cancellation.subscribe(() => (isPastTimeout = true));
    await run.save('progress');
  };
  const cluster = server.cluster({ ...server.address(relay), lockDuration: '1h' });
  const { loop } = begin(
    new PeriodicLoop(callback, 'job', RARELY, { cluster, timeout: 300, grace: '1h', onError() {} }),
  );
  const kinds = () => {
    const { live, ready, problems } = checkHealth(loop);
    assert.deepEqual([live, ready], [true, true], JSON.stringify(problems));
    return problems.map(({ kind }) => kind).join();
  };
  await until(() => kinds() === 'disconnected' && isPastTimeout);
  relay.isDown = false;
  await until(() => kinds() === '');
});

test.run();
