import { assert, suite } from '../../support/harness.js';
import { fails, loopwire, output } from './support.js';

const test = suite('loopwire next with dialects and typed times');

test('--after takes now, short dates, slashes and a line of the output', async () => {
  const after = (time) =>
    output(['next', '30 2 * * *', '--zone', 'Europe/Berlin', '-n', '1', '--after', time]);
  const began = Date.now();
  const [now, short, slashes] = await Promise.all([' NOW', '2030-3-31', '2030/03/31  1:00'].map(after));
  assert.ok(
    Date.parse(now.slice(4, 30)) > began && Date.parse(now.slice(4, 30)) < Date.now() + 26 * 3_600_000,
  );
  assert.equal(short, 'Sun 2030-03-31 03:00:00 +02:00 Europe/Berlin  moved by daylight saving\n');
  assert.equal(slashes, short);
  assert.equal(await after(short), 'Mon 2030-04-01 02:30:00 +02:00 Europe/Berlin\n');
});

test('it reads dialects, warns of an ambiguous expression, and says when the years run out', async () => {
  const next = (...args) => loopwire(['next', ...args, '-n', '1', '--after', '2030-01-05']);
  const [quartz, unix, over] = await Promise.all([
    next('0 0 9 ? * 2-6', '--dialect', 'quartz'),
    next('0 0 9 ? * 2-6'),
    next('cron(0 9 * * ? 2029)'),
    fails(['next', '0 9 * * ? *'], 2, /fits dialect: 'aws'/),
  ]);
  assert.deepEqual(quartz, { code: 0, stdout: 'Mon 2030-01-07 09:00:00 +00:00 UTC\n', stderr: '' });
  assert.match(unix.stdout + unix.stderr, /^Sat 2030-01-05.*\n.*Quartz takes 1 as Sunday/);
  assert.deepEqual([over.code, over.stdout], [0, '']);
  assert.match(over.stderr, /years have run out/);
});

test.run();
