import { assert, root, suite } from '../support/harness.js';
import { runNode } from '../support/processes.js';

const test = suite('what mistakes and crashes print');

const WORKER = new URL('pool/fixtures/worker.js', import.meta.url).href;
const ROWS = new URL('session/fixtures/rows.js', import.meta.url).href;

async function run(program) {
  const child = runNode(['--input-type=module', '-e', program], { cwd: root });
  assert.equal(await child.ended, 0, child.stderr);
  return child;
}

const count = (text, part) => text.split(part).length - 1;

/** Has a pool's worker die, and prints the call's error and the pool's to stdout. */
const crash = (setUp = '') =>
  run(`
    import { WorkerPool } from 'loopwire';
    const pool = new WorkerPool(new URL(${JSON.stringify(WORKER)}), { size: 1, restart: { backoff: 1 } });
    ${setUp}
    const error = await pool.request('die').catch((error) => error);
    await pool.request('pid');
    console.log(JSON.stringify([error.message, pool.loops.at(-1).status().lastError.message]));
    await pool.stop();`);

test("a pool's errors name the worker's file, and its report does not repeat stderr that was shown", async () => {
  const { stdout, stderr } = await crash();
  assert.match(stderr, /The pool lost the child "worker.js" \(pid \d+\): it exited with code 7/);
  assert.equal(count(stderr, 'out of luck'), 1, stderr);
  for (const message of JSON.parse(stdout)) assert.match(message, /"worker.js"[^]*out of luck/);
});

test('the report has the stderr that went only to a subscriber', async () => {
  const { stderr } = await crash('pool.sessions$.subscribe((session) => session.output$.subscribe());');
  assert.match(stderr, /Its stderr ended with:\n +out of luck/);
});

test('a worker that is killed in the middle of a stream is one line, and the stream counts its items', async () => {
  const { stdout, stderr } = await run(`
    import { WorkerPool } from 'loopwire';
    const pool = new WorkerPool(new URL(${JSON.stringify(ROWS)}), { size: 1 });
    const pid = await pool.request('pid');
    try {
      for await (const row of pool.stream('rows', { count: 3, hangs: true })) if (row === 2) process.kill(pid, 9);
    } catch (error) {
      console.log(error.message);
    }
    await pool.request('pid');
    await pool.stop();`);
  assert.match(stdout, /"rows" .* was cut short after 3 items: it was killed by SIGKILL/);
  assert.match(stderr, /^.*The pool lost .*SIGKILL\n$/);
});

test("children's output is shown in whole lines, and a last line that has no end is given one", async () => {
  const { stderr } = await run(`
    import { IpcPeer } from 'loopwire';
    const start = (script) => new IpcPeer().createProcessSession('sh', ['-c', script]);
    const slow = start('printf "first\\\\nhalf a " >&2; read _; printf "line\\\\nlast" >&2');
    const write = process.stderr.write.bind(process.stderr);
    await new Promise((resolve) => (process.stderr.write = (text) => resolve(write(text))));
    await start('echo other >&2').closed;
    await slow.notify('go');
    await slow.closed;`);
  assert.equal(stderr, 'first\nother\nhalf a line\nlast\n');
});

test('an async iterable in an event is sent as JSON, with one warning', async () => {
  const { stdout, stderr } = await run(`
    import { createSessionPair } from 'loopwire/testing';
    const [near, far] = createSessionPair();
    far.onMessage((value) => console.log(JSON.stringify(value)));
    async function* rows() {}
    await near.notify('described', Object.assign(rows(), { toJSON: () => 1 }));
    await near.notify('first', rows());
    await near.notify('second', rows());
    await near.close();`);
  assert.equal(stdout, '1\n{}\n{}\n');
  assert.equal(count(stderr, 'LOOPWIRE_STREAM_IN_EVENT'), 1);
  assert.match(stderr, /the event "first" is an async iterable/);
});

test("a generator that is not among its service's streams causes one warning when it is registered", async () => {
  const { stderr } = await run(`
    import { defineService, RpcRegistry } from 'loopwire/worker';
    const service = defineService('Db', ['count', 'rows', 'keys', 'values'], { streams: ['rows'] });
    new RpcRegistry().registerRemoteObject(service, { async count() {}, async *rows() {}, async *keys() {}, async *values() {} });`);
  assert.equal(count(stderr, 'LOOPWIRE_UNLISTED_STREAM'), 1);
  assert.match(stderr, /"Db.keys" is an async generator.*streams option/);
});

test.run();
