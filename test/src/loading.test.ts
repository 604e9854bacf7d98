import { assert, root, suite } from '../support/harness.js';
import { runNode } from '../support/processes.js';

const test = suite('what is loaded when');

async function run(program, ...flags) {
  const child = runNode([...flags, '--input-type=module', '-e', program], { cwd: root });
  assert.deepEqual([await child.ended, child.stderr], [0, '']);
  return child.stdout;
}

/** The packages whose code V8 has seen by the end of the program. */
const packagesLoadedBy = (program) =>
  run(`
    import { Session } from 'node:inspector';
    ${program}
    const [session, packages] = [new Session(), new Set()];
    session.connect();
    session.on('Debugger.scriptParsed', ({ params }) => packages.add(/node_modules.(\\w+)/.exec(params.url)?.[1]));
    session.post('Debugger.enable');
    console.log([...packages].sort().join(' ').trim());`);

test('a peer that answers requests and a loop that nobody watches load neither luxon nor RxJS', async () => {
  const program = `
    import { PeriodicLoop } from 'loopwire';
    import { createSessionPair } from 'loopwire/testing';
    const [near, far] = createSessionPair();
    far.onRequest('echo', (value) => value);
    await near.request('echo', 1);
    await near.close();
    const loop = new PeriodicLoop(() => {}, 'job', '1s');
    loop.start();
    await loop.stop();`;
  assert.equal(await packagesLoadedBy(program), '\n');
  assert.equal(await packagesLoadedBy(`${program} loop.status(); loop.events$;`), 'luxon rxjs\n');
});

test("times are right while the program's own import of luxon is under way, and of its class afterwards", async () => {
  const program = `
    import { CronSchedule } from 'loopwire';
    const next = () => new CronSchedule('0 9 * * *', { zone: 'Asia/Tokyo' }).next(new Date('2030-01-01T12:00Z'));
    const luxon = import('luxon');
    await new Promise(setImmediate);
    const early = next();
    const { DateTime } = await luxon;
    console.log(early.toISO(), next().toISO(), next() instanceof DateTime);`;
  assert.equal(await run(program), `${'2030-01-02T09:00:00.000+09:00 '.repeat(2)}true\n`);
});

test("the worker entry has the main entry's classes, and loads none of its schedules or pools", async () => {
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
        classes.push(...(scriptSource.match(/(?<=^class )(IpcPeer|CronLoop|LoopGroup|WorkerPool)\\b/gm) ?? [])));
    console.log(classes.join());`;
  assert.equal(await run(program), 'IpcPeer\n');
});

test.run();
