import { execFileSync } from 'node:child_process';
import { assert, root, suite, tempDir } from '../support/harness.js';
import { runNode } from '../support/processes.js';

const test = suite('what is loaded when');

async function run(program, ...flags) {
  const child = runNode([...flags, '--input-type=module', '-e', program], { cwd: root });
  assert.deepEqual([await child.ended, child.stderr], [0, '']);
  return child.stdout;
}

test('times, Observables and the page work at a moment when no file can be opened, and a store does after it', async () => {
  const program = `
    import { closeSync, openSync } from 'node:fs';
    import { CronLoop, fileStore, statusHandler } from 'loopwire';
    const files = [];
    try {
      for (;;) files.push(openSync(process.execPath));
    } catch {}
    const loop = new CronLoop(() => {}, 'job', '0 9 * * *', { zone: 'UTC' });
    loop.start();
    let state;
    loop.state$.subscribe((value) => (state = value)).unsubscribe();
    const { hour } = loop.status().nextRun;
    await loop.stop();
    const page = await new Promise((writeHead) =>
      statusHandler(loop, { page: true })({ method: 'GET', url: '/' }, { writeHead, end() {} }));
    const store = fileStore(${JSON.stringify(tempDir())});
    const refused = await store.open('job').catch((error) => /EMFILE/.test(error.message));
    files.forEach((file) => closeSync(file));
    await (await store.open('job')).close();
    console.log(state, hour, page, refused);`;
  const limited = [
    '-c',
    'ulimit -n 64 && exec "$@"',
    'sh',
    process.execPath,
    '--input-type=module',
    '-e',
    program,
  ];
  assert.equal(execFileSync('sh', limited, { cwd: root, encoding: 'utf8' }), 'paused 9 200 true\n');
});

test("times are right while the program's own import of luxon is under way, and are of its class", async () => {
  const program = `
    import { CronSchedule } from 'loopwire';
    const next = () => new CronSchedule('0 9 * * *', { zone: 'Asia/Tokyo' }).next(new Date('2030-01-01T12:00Z'));
    const luxon = import('luxon');
    await new Promise(setImmediate);
    const early = next();
    const { DateTime } = await luxon;
    console.log(early.toISO(), next().toISO(), early instanceof DateTime);`;
  assert.equal(await run(program), `${'2030-01-02T09:00:00.000+09:00 '.repeat(2)}true\n`);
});

test("the worker entry has the main entry's classes, and loads none of its pools or its control server", async () => {
  const [main, worker] = [await import('loopwire'), await import('loopwire/worker')];
  for (const [name, value] of Object.entries(worker)) assert.equal(value, main[name], name);
  const program = `
    import { Session } from 'node:inspector';
    import 'loopwire/worker';
    const [session, ids, classes] = [new Session(), [], []];
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => params.url.includes('/dist/lib/') && ids.push(params.scriptId));
    session.post('Debugger.enable');
    for (const scriptId of ids)
      session.post('Debugger.getScriptSource', { scriptId }, (_, { scriptSource }) =>
        classes.push(...(scriptSource.match(/(?<=^class )(IpcPeer|ControlServer|WorkerPool)\\b/gm) ?? [])));
    console.log(classes.join());`;
  assert.equal(await run(program), 'IpcPeer\n');
});

test.run();
