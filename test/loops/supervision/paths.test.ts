import { checkHealth, LoopGroup, LoopSet, pathOf } from 'loopwire';
import { assert, suite } from '../../support/harness.js';
import { resource, service, started, virtualClock } from '../support.js';

const test = suite('paths');

test('pathOf names a loop from the top, whether or not the tree runs', async () => {
  const clock = virtualClock();
  const tenants = new LoopSet({ name: 'tenants', clock });
  const job = tenants.add(service('job', clock));
  const app = new LoopGroup([tenants], { name: 'app', clock });
  const paths = () => [app, tenants, job].map(pathOf);
  assert.deepEqual(paths(), ['app', 'app/tenants', 'app/tenants/job']);
  started(app);
  assert.deepEqual(paths(), ['app', 'app/tenants', 'app/tenants/job']);
  await tenants.remove(job);
  assert.equal(pathOf(job), 'job');
  assert.throws(() => pathOf('app'), /pathOf\(\) takes a loop/);
});

test('pathOf numbers namesakes as health does', async () => {
  for (const other of ['cache', 'db#1']) {
    const clock = virtualClock();
    const loops = ['db', 'db', other].map((name) => resource(name, clock));
    const groups = loops.map((loop) => new LoopGroup([loop], { name: 'part', clock }));
    const app = started(new LoopGroup(groups, { name: 'app', clock }));
    for (const loop of loops) {
      assert.equal(pathOf(loop), checkHealth(app).problems[0].path);
      await clock.advance(100);
    }
    assert.equal(pathOf(groups[1]), 'app/part#2');
    await Promise.all([app.remove(groups[0]), clock.advance(10)]);
    assert.equal(pathOf(loops[1]), 'app/part/db');
    await Promise.all([app.stop(), clock.advance(10)]);
  }
});

test.run();
