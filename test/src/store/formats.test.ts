import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { CronLoop, fileStore, PeriodicLoop } from 'loopwire';
import { started, virtualClock } from '../../loops/support.js';
import { assert, defer, rejection, root, suite, tempDir, until } from '../../support/harness.js';
import { fixture } from '../../support/processes.js';

const test = suite("the file store's formats and costs");
const JOB = 'job-7e9ad1fcfc3c7cf8.json';
/** The name and text of each file that loopwire 0.1.0 had written when it was killed at 01:00 on 1 January 2025. */
const FORMAT_1 = JSON.parse(fs.readFileSync(join(root, 'test/src/store/fixtures/format-1.json'), 'utf8'));
/** The same for the first loopwire with format 2, which was killed for the second time at 02:10. */
const FORMAT_2 = JSON.parse(fs.readFileSync(join(root, 'test/src/store/fixtures/format-2.json'), 'utf8'));
const STEPS = {
  slot: 1735693200000,
  done: [{ name: 'export', value: { rows: [1, 'é\n', null] } }, { name: '__proto__' }],
  cursors: [{ name: 'upload', value: 7 }],
};
const SUSPENSION = { since: 1735693200000, until: 1735696800000, reason: 'a "bad"\ndeploy' };

function releasedStore(files = FORMAT_1) {
  const directory = tempDir();
  for (const [file, text] of Object.entries(files)) fs.writeFileSync(join(directory, file), text);
  return directory;
}

test('format 1 files open whole, and are written back byte for byte', async () => {
  const directory = releasedStore();
  for (const [file, text] of Object.entries(FORMAT_1)) {
    const { version, name, ...record } = JSON.parse(text);
    const entry = await fileStore(directory).open(name);
    await Promise.all([entry.save(entry.record), entry.close()]);
    assert.deepEqual(
      [version, entry.record, fs.readFileSync(join(directory, file), 'utf8')],
      [1, record, text],
    );
  }
});

test('a stored record takes steps or a suspension in format 2, and is as it was once they are gone', async () => {
  const directory = releasedStore(FORMAT_2);
  for (const [file, text] of Object.entries(FORMAT_2)) {
    const { version, name, ...record } = JSON.parse(text);
    const stored = () => fs.readFileSync(join(directory, file), 'utf8');
    const replace = async (next) => {
      const entry = await fileStore(directory).open(name);
      await Promise.all([entry.save(next), entry.close()]);
      return entry.record;
    };
    for (const added of [
      { steps: STEPS },
      { suspension: SUSPENSION },
      { steps: STEPS, suspension: { since: 5 } },
    ]) {
      assert.deepEqual(await replace({ ...record, ...added }), record);
      assert.deepEqual(JSON.parse(stored()), { version: 2, name, ...record, ...added });
      assert.deepEqual(await replace(record), { ...record, ...added });
      assert.deepEqual([JSON.parse(stored()).version, stored()], [version, text]);
    }
  }
});

test('malformed steps or suspensions are not written, and are damage when read', async () => {
  const directory = tempDir();
  const steps = [
    null,
    [],
    {},
    { ...STEPS, slot: '1' },
    { ...STEPS, done: {} },
    { ...STEPS, cursors: [null] },
  ];
  const suspensions = [null, true, {}, { since: 1, until: 'soon' }, { since: 1, reason: 5 }];
  for (const fields of [
    ...steps.map((steps) => ({ steps })),
    ...suspensions.map((suspension) => ({ suspension })),
  ]) {
    const message = new RegExp(`"job".*"${Object.keys(fields)[0]}" is not`);
    const entry = await fileStore(tempDir()).open('job');
    await assert.rejects(entry.save(fields), { code: 'ERR_INVALID_ARGUMENT', message });
    await entry.close();
    const text = JSON.stringify({ version: 2, name: 'job', ...fields });
    fs.writeFileSync(join(directory, JOB), text);
    await assert.rejects(fileStore(directory).open('job'), { code: 'ERR_STORE_DAMAGED', message });
    assert.equal(fs.readFileSync(join(directory, JOB), 'utf8'), text);
  }
});

test('a record is in format 2 only while it holds a count', async () => {
  for (const [maxRepeats, during] of [
    [undefined, [1, undefined]],
    [3, [2, 1]],
  ]) {
    const directory = releasedStore();
    const stored = () => JSON.parse(fs.readFileSync(join(directory, Object.keys(FORMAT_1)[0]), 'utf8'));
    let seen;
    const note = (_, run) =>
      !!(seen = [run.scheduledAt.hour, run.checkpoint, stored().version, stored().repeats]);
    const options = {
      zone: 'UTC',
      clock: virtualClock('2025-01-01T01:30Z'),
      store: fileStore(directory),
      maxRepeats,
    };
    await started(new CronLoop(note, 'cut short', '0 * * * *', options)).join();
    assert.deepEqual([seen, stored().version], [[1, 7, ...during], 1]);
  }
});

test('a bad count is damage, and an unknown version or field of the latest one is from a newer loopwire', async () => {
  const directory = tempDir();
  for (const [fields, code, message] of [
    [{ version: 2, repeats: -1 }, 'ERR_STORE_DAMAGED', /"repeats" is -1, not a count/],
    [{ version: 2, repeats: '1' }, 'ERR_STORE_DAMAGED', /"repeats" is "1"/],
    [{ version: 1, repeats: 1 }, 'ERR_STORE_DAMAGED', /unknown field "repeats"/],
    [{ version: 2, owner: 1 }, 'ERR_STORE_VERSION', /field "owner".*Upgrade/],
    [{ version: 3 }, 'ERR_STORE_VERSION', /version 3.*up to version 2/],
  ]) {
    fs.writeFileSync(join(directory, JOB), JSON.stringify({ name: 'job', ...fields }));
    await assert.rejects(fileStore(directory).open('job'), { code, message });
  }
});

test('a time in seconds is refused by name, and the file is left as it was', async () => {
  const [clock, directory] = [virtualClock(), tempDir()];
  const file = join(directory, JOB);
  for (const field of ['last', 'next', 'unfinished']) {
    const text = JSON.stringify({ version: 1, name: 'job', [field]: 1735689000 });
    fs.writeFileSync(file, text);
    const loop = new CronLoop(assert.fail, 'job', '@daily', {
      clock,
      store: fileStore(directory),
      missed: 'all',
    });
    const { code, message } = await rejection(started(loop).join());
    assert.deepEqual([code, fs.readFileSync(file, 'utf8')], ['ERR_STORE_DAMAGED', text]);
    assert.ok(message.includes(`${file} is damaged: "${field}" is 1735689000, which is in seconds`), message);
  }
  const early = { clock: virtualClock('1970-01-21T02:10Z'), store: fileStore(directory) };
  await started(new CronLoop(() => true, 'job', '@daily', early)).join();
});

test('a run that saves nothing does not encode the checkpoint again', async () => {
  const clock = virtualClock();
  const { stringify } = JSON;
  let encodings = 0;
  JSON.stringify = (...args) => {
    const text = stringify(...args);
    if (text?.includes('row 1')) encodings++;
    return text;
  };
  defer(() => (JSON.stringify = stringify));
  const options = { clock, store: fileStore(tempDir()) };
  const seen = [];
  const work = (_, run) => (seen.push(run.checkpoint), seen.length === 1 && run.save(['row 1']));
  for (let life = 1; life <= 2; life++) {
    const loop = started(new PeriodicLoop(work, 'job', '1h', options));
    for (let hour = 0; hour < 3; hour++) {
      await until(() => loop.state === 'paused');
      await clock.advance('1h');
    }
    await loop.stop();
    assert.equal(encodings, life);
  }
  assert.deepEqual(seen, [undefined, ...Array(6).fill(['row 1'])]);
});

test('a loop needs little more than one file descriptor, also when all start and save together', async () => {
  const args = [process.execPath, fixture(import.meta.url, 'many'), join(tempDir(), 'long'.repeat(30))];
  const { stdout } = await promisify(execFile)('sh', ['-c', 'ulimit -n 256; exec "$@"', 'sh', ...args]);
  assert.equal(stdout, '160\n');
});

test.run();
