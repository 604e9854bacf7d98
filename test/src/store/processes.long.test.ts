import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { fileStore } from 'loopwire';
import { assert, defer, rejection, suite, tempDir, until } from '../../support/harness.js';

const test = suite('fileStore across processes');
const HOLDER = fileURLToPath(new URL('fixtures/holder.js', import.meta.url));
const KILLS = Number(process.env.KILLS ?? 20);

/** Starts fixtures/holder.ts, by way of a shell script if one is given, and waits until it is ready. */
async function holder(directory, mode = 'hold', { pretend = {}, script = '' } = {}) {
  const command = [...(script ? ['sh', '-c', script, 'sh'] : []), process.execPath, HOLDER, directory, mode];
  const child = spawn(command[0], command.slice(1), {
    stdio: ['pipe', 'pipe', 'inherit'],
    env: { ...process.env, PRETEND: JSON.stringify(pretend) },
  });
  const closed = once(child, 'close');
  const kill = () => (child.kill('SIGKILL'), closed);
  defer(kill);
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const line = async () => (await lines.next()).value;
  const pid = Number((await line()).split(' ')[1]);
  return { pid, closed, kill, line, open: () => (child.stdin.write('\n'), line()) };
}

async function read(directory) {
  const entry = await fileStore(directory).open('job');
  await entry.close();
  return entry.record;
}

const filesIn = (directory) =>
  readdirSync(directory, { recursive: true, withFileTypes: true }).filter((file) => !file.isDirectory());

test('a live holder is named, even while suspended, and a killed one blocks nothing', async () => {
  const directory = tempDir();
  const first = await holder(directory);
  assert.equal(await first.open(), 'open');
  process.kill(first.pid, 'SIGSTOP');
  const error = await rejection(read(directory));
  assert.equal(error.code, 'ERR_STORE_LOCKED');
  assert.ok(error.message.includes(`in use by process ${first.pid}.`) && error.message.includes(directory));
  await first.kill();
  assert.equal(await read(directory), undefined);
  assert.deepEqual(filesIn(directory), []);
});

test('process ids play no part: holders that all have id 1 exclude each other only while alive', async () => {
  const directory = tempDir();
  const pretend = { pid: { value: 1 } };
  const [first, second, third] = await Promise.all(
    [1, 2, 3].map(() => holder(directory, 'hold', { pretend })),
  );
  assert.equal(await first.open(), 'open');
  assert.equal(await second.open(), 'ERR_STORE_LOCKED');
  await first.kill();
  assert.equal(await third.open(), 'open');
});

(process.platform === 'linux' ? test : test.skip)('a zombie holds nothing', async () => {
  const directory = tempDir();
  // The shell becomes a parent that never reaps.
  const zombie = await holder(directory, 'hold', { script: 'exec 3<&0; "$@" <&3 & exec sleep 600' });
  assert.equal(await zombie.open(), 'open');
  process.kill(zombie.pid, 'SIGKILL');
  await until(() => /State:\tZ.*Threads:\t1\n/s.test(readFileSync(`/proc/${zombie.pid}/status`, 'utf8')));
  assert.equal(await read(directory), undefined);
});

test('of the processes that race to follow a dead holder, exactly one wins', async () => {
  const directory = tempDir();
  for (let round = 0; round < 3; round++) {
    const racers = await Promise.all([1, 2, 3].map(() => holder(directory)));
    const outcomes = await Promise.all(racers.map((racer) => racer.open()));
    assert.deepEqual(outcomes.sort(), ['ERR_STORE_LOCKED', 'ERR_STORE_LOCKED', 'open']);
    await Promise.all(racers.map((racer) => racer.kill()));
  }
});

test('a long path is locked on systems with no /proc too', async () => {
  const directory = join(tempDir(), 'long'.repeat(40));
  const first = await holder(directory, 'hold', { pretend: { platform: { value: 'darwin' } } });
  assert.equal(await first.open(), 'open');
  assert.equal((await rejection(read(directory))).code, 'ERR_STORE_LOCKED');
});

test('an open record does not keep its process alive', async () => {
  const directory = tempDir();
  const child = await holder(directory, 'leave');
  await child.open();
  assert.deepEqual(await child.closed, [0, null]);
  assert.deepEqual(await read(directory), { last: 1 });
});

test('a write that fails half way rejects, keeps the record before it and leaves no part behind', async () => {
  const directory = tempDir();
  const child = await holder(directory, 'overflow', { script: 'ulimit -f 10000; exec "$@"' });
  await child.open();
  assert.equal(await child.line(), 'ERR_STORE_IO EFBIG');
  assert.ok(!filesIn(directory).some((file) => file.name.endsWith('.tmp')));
  await child.kill();
  assert.deepEqual(await read(directory), { last: 1 });
});

// In batches, so that each stays inside a test's time limit however many kills are asked for.
for (let done = 0; done < KILLS; done += 20) {
  test(`SIGKILL at seeded moments loses no checkpoint that was saved (from kill ${done + 1})`, async () => {
    const directory = tempDir();
    let seed = done + 1;
    let saved = 0;
    for (let kill = done; kill < Math.min(done + 20, KILLS); kill++) {
      seed = (seed * 48_271) % 2_147_483_647;
      const child = await holder(directory, 'save');
      const opened = child.open();
      // One kill in four is timed from before the lock is taken, the rest from the first save.
      if (kill % 4 > 0) {
        assert.equal(await opened, 'open');
        assert.equal(Number(await child.line()), ++saved);
      }
      await sleep(seed % 25);
      assert.deepEqual(await child.kill(), [null, 'SIGKILL']);
      await opened;
      for (let line; (line = await child.line());) assert.equal(Number(line), ++saved);

      const { count, padding } = (await read(directory))?.checkpoint ?? { count: 0, padding: '' };
      assert.ok(
        count === saved || count === saved + 1,
        `kill ${kill}: ${saved} was saved, but ${count} is stored`,
      );
      assert.equal(padding.length, (count % 5) * 50_000);
      assert.equal(filesIn(directory).length, Math.min(count, 1));
      saved = count;
    }
  });
}

test.run();
