import fs from 'node:fs';
import { open } from 'node:fs/promises';
import { createServer } from 'node:net';
import { basename, dirname, join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { fileStore, LoopwireError } from 'loopwire';
import { assert, defer, rejection, root, suite, tempDir } from '../../support/harness.js';
import { runNode } from '../../support/processes.js';

const test = suite('fileStore');
/** Where the loop "job" is kept. Existing stores depend on this name. */
const JOB = 'job-7e9ad1fcfc3c7cf8.json';

async function opened(directory, name = 'job') {
  const entry = await fileStore(directory).open(name);
  defer(() => entry.close());
  return entry;
}

async function read(directory, name = 'job') {
  const entry = await opened(directory, name);
  await entry.close();
  return entry.record;
}

async function write(directory, record) {
  const entry = await opened(directory);
  await entry.save(record);
  await entry.close();
}

test('a record is missing until saved, is written in format 1, and is replaced as a whole', async () => {
  const directory = join(tempDir(), 'not', 'yet');
  assert.equal(await read(directory), undefined);
  const record = { last: 1000.5, unfinished: 2000, checkpoint: { rows: [1, 'é\n', null, true] } };
  await write(directory, record);
  assert.deepEqual(await read(directory), record);
  assert.deepEqual(JSON.parse(fs.readFileSync(join(directory, JOB), 'utf8')), {
    version: 1,
    name: 'job',
    ...record,
  });
  await write(directory, { last: undefined, checkpoint: null });
  assert.deepEqual(await read(directory), { checkpoint: null });
});

test('takes a URL, or a path relative to the working directory at the call', async () => {
  const directory = join(tempDir(), 'a b#c');
  await write(pathToFileURL(`${directory}/`), { last: 1 });
  assert.deepEqual(await read(pathToFileURL(directory).href), { last: 1 });
  const before = process.cwd();
  process.chdir(directory);
  const store = fileStore('.');
  process.chdir(before);
  const entry = await store.open('job');
  await entry.close();
  assert.deepEqual(entry.record, { last: 1 });
});

test('refuses what is no directory or no name', async () => {
  for (const directory of [undefined, '', 5, 'a\0', 'redis://cache', new URL('https://example.com/')]) {
    assert.throws(() => fileStore(directory), { code: 'ERR_INVALID_ARGUMENT', message: /path or file: URL/ });
  }
  await assert.rejects(fileStore(tempDir()).open(undefined), { code: 'ERR_INVALID_ARGUMENT' });
});

test('any name has a file of its own inside the directory', async () => {
  const parent = tempDir();
  const directory = join(parent, 'store');
  const names = [
    'job',
    'Job',
    'job ',
    'a/b',
    'a\\b',
    'a-b',
    '../up',
    '/',
    '.',
    '..',
    '',
    '.locks',
    'CON',
    'a\0\n',
  ];
  names.push('\u00e9', 'e\u0301', '备份', '🕘', '\ud800', '\ud801', 'x'.repeat(5000), 'x'.repeat(5001));
  const entries = await Promise.all(names.map((name) => opened(directory, name)));
  await Promise.all(entries.flatMap((entry, last) => [entry.save({ last }), entry.close()]));
  for (const [last, name] of names.entries()) assert.deepEqual(await read(directory, name), { last });
  const files = fs.readdirSync(directory).filter((file) => /^[a-z\d-]{1,60}\.json$/.test(file));
  assert.equal(files.length, names.length);
  assert.deepEqual(fs.readdirSync(parent), ['store']);
});

test('a save resolves only after the file, and then its directory, are flushed', async () => {
  const directory = tempDir();
  const entry = await opened(directory);
  const handle = await open(directory);
  await handle.close();
  const prototype = Object.getPrototypeOf(handle);
  const { sync } = prototype;
  defer(() => (prototype.sync = sync));
  const flushed = [];
  prototype.sync = async function () {
    await sync.call(this);
    flushed.push([(await this.stat()).isFile() ? 'file' : 'directory', fs.existsSync(join(directory, JOB))]);
  };
  await entry.save({ last: 1 });
  assert.deepEqual(flushed, [
    ['file', false],
    ['directory', true],
  ]);
});

test('a save goes on where sync() is missing or forbidden, and fails where the disk refuses it', async () => {
  const directory = tempDir();
  const entry = await opened(directory);
  const handle = await open(directory);
  await handle.close();
  const prototype = Object.getPrototypeOf(handle);
  const { sync } = prototype;
  defer(() => (prototype.sync = sync));
  const saveWhileSyncThrows = (fields, last) => {
    prototype.sync = () => Promise.reject(Object.assign(new Error('no sync'), fields));
    return entry.save({ last });
  };
  await saveWhileSyncThrows({}, 1);
  await saveWhileSyncThrows({ code: 'ERR_ACCESS_DENIED' }, 2);
  await assert.rejects(saveWhileSyncThrows({ code: 'EIO' }, 3), { code: 'ERR_STORE_IO', message: /no sync/ });
  await entry.close();
  assert.deepEqual(await read(directory), { last: 2 });
});

test("under Node's permission model, an error names the flags that make the store work", async () => {
  const directory = join(tempDir(), 'long'.repeat(30));
  fs.mkdirSync(directory);
  const has = (flag) => process.allowedNodeEnvironmentFlags.has(flag);
  const program = `
    import { fileStore } from 'loopwire';
    const entry = await fileStore(process.argv[1]).open('job');
    await entry.save({ last: 1 });
    await entry.close();`;
  const run = (...flags) => {
    const model = has('--permission') ? '--permission' : '--experimental-permission';
    const reading = [root, directory].map((path) => `--allow-fs-read=${path}`);
    return runNode([model, ...reading, ...flags, '--input-type=module', '-e', program, directory], {
      cwd: root,
    });
  };
  const refused = run();
  assert.equal(await refused.ended, 1);
  assert.match(refused.stderr, /Under --permission the store needs .*--allow-fs-write/);
  const network = has('--allow-net') ? ['--allow-net'] : [];
  const allowed = run(`--allow-fs-write=${directory}`, '--allow-fs-read=/proc/self/fd', ...network);
  assert.equal(await allowed.ended, 0, allowed.stderr);
  assert.deepEqual(await read(directory), { last: 1 });
});

test('overlapping saves take effect in order, as they were when made, and close waits for them', async () => {
  const directory = tempDir();
  const entry = await opened(directory);
  const stored = () => JSON.parse(fs.readFileSync(join(directory, JOB), 'utf8')).checkpoint.count;
  const checkpoint = { count: 0 };
  const saves = [];
  while (checkpoint.count < 500) {
    const count = ++checkpoint.count;
    saves.push(entry.save({ checkpoint }).then(() => assert.ok(stored() >= count)));
    if (count % 7 === 0) await turn();
  }
  checkpoint.count = -1;
  await Promise.all([entry.close(), entry.close()]);
  assert.equal(stored(), 500);
  await Promise.all(saves);
  await assert.rejects(entry.save({}), { code: 'ERR_STORE_CLOSED' });
});

test('a record that would not come back is refused, and the one before it stays', async () => {
  const directory = tempDir();
  const entry = await opened(directory);
  const saved = entry.save({ last: 1 });
  const cycle = [];
  cycle.push(cycle);
  for (const [record, message] of [
    [null, /null, not an object/],
    [{ last: NaN }, /"last" is NaN/],
    [{ unfinished: new Date(0) }, /"unfinished" is/],
    [{ checkpoint: { id: 1n } }, /BigInt at "id"/],
    [{ checkpoint: { seen: new Set([1]) } }, /Set at "seen"/],
    [{ checkpoint: { best: Infinity } }, /Infinity at "best"/],
    [{ checkpoint: () => {} }, /Function at "checkpoint"/],
    [{ checkpoint: cycle }, /circular/],
  ]) {
    await assert.rejects(entry.save(record), { code: 'ERR_INVALID_ARGUMENT', message });
  }
  await Promise.all([saved, entry.close()]);
  assert.deepEqual(await read(directory), { last: 1 });
});

test('a damaged or newer record is an error that names the file and leaves it untouched', async () => {
  const directory = tempDir();
  const file = join(directory, JOB);
  const json = (fields) => JSON.stringify({ version: 1, name: 'job', ...fields });
  for (const [content, message, code = 'ERR_STORE_DAMAGED'] of [
    ['', /not JSON/],
    [json({ last: 1 }).slice(0, -1), /not JSON/],
    [Buffer.alloc(64), /^[^\0]*not JSON[^\0]*$/],
    [Buffer.from(json({ checkpoint: 'é' }), 'latin1'), /UTF-8/],
    [Buffer.from(`\ufeff${json()}`, 'utf16le'), /UTF-8/],
    ['null', /not a JSON object/],
    ['[]', /not a JSON object/],
    ['{}', /"version" is undefined/],
    [json({ version: '1' }), /"version" is "1"/],
    [json({ name: 'other' }), /"name" is "other"/],
    [json({ last: '2025-01-01' }), /"last" is "2025-01-01"/],
    [json({ last: 1e300 }), /"last" is 1e\+300/],
    [json({ unfinished: null }), /"unfinished" is null/],
    [json({ lats: 1 }), /unknown field "lats"/],
    ['{"version":2,"other":true}', /version 2.*Upgrade/, 'ERR_STORE_VERSION'],
  ]) {
    fs.writeFileSync(file, content);
    const error = await rejection(read(directory));
    assert.ok(error instanceof LoopwireError && error.message.includes(file));
    assert.equal(error.code, code);
    assert.match(error.message, message);
    assert.deepEqual(fs.readFileSync(file), Buffer.from(content));
  }
});

test('a record that cannot be read is never taken for a missing one', async () => {
  const directory = tempDir();
  const file = join(directory, JOB);
  fs.symlinkSync(join(directory, 'gone'), file);
  await assert.rejects(read(directory), { code: 'ERR_STORE_DAMAGED', message: /link to a missing file/ });
  fs.unlinkSync(file);
  fs.mkdirSync(file);
  await assert.rejects(read(directory), { code: 'ERR_STORE_IO', message: /Cannot read.*EISDIR/ });
});

test('reads a record as an editor saves it', async () => {
  const directory = tempDir();
  fs.writeFileSync(
    join(directory, JOB),
    '\ufeff{\r\n\t"last": 5,\r\n\t"name": "job",\r\n\t"version": 1\r\n}\r\n',
  );
  assert.deepEqual(await read(directory), { last: 5 });
});

test('a file in the way of the directory or its locks is named', async () => {
  const directory = tempDir();
  fs.writeFileSync(join(directory, '.locks'), '');
  await assert.rejects(read(directory), { code: 'ERR_STORE_IO', message: /Cannot lock.*\.locks/ });
  await assert.rejects(read(join(directory, '.locks')), {
    code: 'ERR_STORE_IO',
    message: /Cannot open.*\.locks/,
  });
});

test('a failed save does not spoil the next', async () => {
  const directory = tempDir();
  const entry = await opened(directory);
  fs.mkdirSync(join(directory, JOB));
  await assert.rejects(entry.save({ last: 1 }), {
    code: 'ERR_STORE_IO',
    message: /Cannot save.*"job".*\.json/,
  });
  fs.rmdirSync(join(directory, JOB));
  await Promise.all([entry.save({ last: 2 }), entry.close()]);
  assert.deepEqual(await read(directory), { last: 2 });
});

test('a second holder in the same process is refused, by whatever path it comes', async () => {
  const parent = tempDir();
  const directory = join(parent, 'long'.repeat(50));
  const entry = await opened(directory);
  fs.symlinkSync(directory, join(parent, 'link'));
  for (const path of [directory, join(parent, 'link')]) {
    await assert.rejects(read(path), { code: 'ERR_STORE_LOCKED', message: /"job".*in use.*this one/ });
  }
  await entry.close();
  assert.equal(await read(directory), undefined);
});

test('of many opens at once, exactly one wins', async () => {
  const directory = tempDir();
  for (let round = 0; round < 5; round++) {
    const results = await Promise.allSettled(Array.from({ length: 8 }, () => opened(directory)));
    const outcomes = results.map((result) => result.reason?.code ?? 'open').sort();
    assert.deepEqual(outcomes, [...Array(7).fill('ERR_STORE_LOCKED'), 'open']);
    await results.find((result) => result.value).value.close();
  }
});

test('an open that meets another contender tries again until that one has won or left', async () => {
  const directory = tempDir();
  await read(directory);
  const claim = join(directory, '.locks', JOB.replace('.json', ''), `7-${'0'.repeat(16)}`);
  const contendUntilThirdProbe = (then) => {
    let probes = 0;
    const server = createServer((socket) => {
      socket.destroy();
      if (++probes === 3) then(server);
    });
    defer(() => server.close());
    // By a relative path, as the whole one may be too long for a socket.
    const before = process.cwd();
    process.chdir(dirname(claim));
    server.listen(`${basename(claim)}.sock`);
    process.chdir(before);
    return () => probes;
  };

  const probes = contendUntilThirdProbe((server) => server.close());
  assert.equal(await read(directory), undefined);
  assert.ok(probes() >= 3);
  contendUntilThirdProbe(() => fs.writeFileSync(`${claim}.held`, ''));
  await assert.rejects(read(directory), { code: 'ERR_STORE_LOCKED', message: /process 7\b/ });
});

test('a holder whose lock was removed cannot overwrite its successor', async () => {
  const directory = tempDir();
  const first = await opened(directory);
  fs.rmSync(join(directory, '.locks'), { recursive: true });
  const second = await opened(directory);
  await second.save({ last: 2 });
  await assert.rejects(first.save({ last: 1 }), { code: 'ERR_STORE_LOCK_LOST' });
  await first.close();
  await assert.rejects(read(directory), { code: 'ERR_STORE_LOCKED' });
  await second.close();
  assert.deepEqual(await read(directory), { last: 2 });
});

test('delete leaves no file of that loop, even of a damaged record or a dead holder, and spares the rest', async () => {
  const directory = tempDir();
  const files = () => fs.readdirSync(directory, { recursive: true }).sort();
  const other = await opened(directory, 'other');
  await other.save({ last: 1 });
  const before = files();
  await write(directory, { last: 2 });
  fs.appendFileSync(join(directory, JOB), 'damage');
  fs.writeFileSync(join(directory, '.locks', JOB.replace('.json', ''), `7-${'0'.repeat(16)}.tmp`), '{');
  for (const time of ['first', 'second']) {
    await fileStore(directory).delete('job');
    assert.deepEqual(files(), before, time);
  }
  assert.equal(await read(directory), undefined);
});

test('delete keeps a record that is in use, and names what it cannot remove', async () => {
  const directory = tempDir();
  const store = fileStore(directory);
  const entry = await opened(directory);
  await entry.save({ last: 1 });
  await assert.rejects(store.delete('job'), { code: 'ERR_STORE_LOCKED', message: /"job".*in use/ });
  await entry.close();
  assert.deepEqual(await read(directory), { last: 1 });
  await assert.rejects(store.delete(undefined), { code: 'ERR_INVALID_ARGUMENT' });
  fs.rmSync(join(directory, JOB));
  fs.mkdirSync(join(directory, JOB));
  await assert.rejects(store.delete('job'), { code: 'ERR_STORE_IO', message: /Cannot delete.*"job"/ });
  fs.rmdirSync(join(directory, JOB));
  assert.equal(await read(directory), undefined);
});

test('opens that race with deletes either win or are told of the lock, and never overlap', async () => {
  const store = fileStore(tempDir());
  const unlessLocked = (error) => assert.equal(error.code, 'ERR_STORE_LOCKED', error.message);
  const saveAndCheck = async (last) => {
    const entry = await store.open('job');
    defer(() => entry.close());
    await entry.save({ last });
    assert.equal(JSON.parse(fs.readFileSync(entry.location, 'utf8')).last, last);
    await entry.close();
  };
  const repeat = async (work) => {
    for (let round = 0; round < 40; round++) await work(round).catch(unlessLocked);
  };
  await Promise.all([saveAndCheck, () => store.delete('job'), () => store.delete('job')].map(repeat));
});

test.run();
