import fc from 'fast-check';
import { Message } from 'loopwire';
import { assert, suite } from '../../support/harness.js';
import { fixture } from '../../support/processes.js';
import { startedPool } from '../pool/setup.js';
import { createPeer } from '../session/setup.js';
import { check, frameText, messages, NOTES } from './arbitraries.js';

const test = suite('fuzzed messages of a pool');
const asEvent = ({ headers, body }) => ({ headers: { ...headers, 'Interop-Rpc-Id': undefined }, body });

for (const [announced, options] of [
  ['1024', {}],
  ['2.5', { concurrency: 3 }],
]) {
  test(`whatever a worker that announces ${announced} reports, each call gets its own answer and the pool empties`, async () => {
    const pool = await startedPool(options, [
      process.execPath,
      [fixture(import.meta.url, 'liar'), announced],
    ]);
    // A report of memory has the worker replaced, which takes a process's start. It is made once, at the end.
    const note = messages(
      [...NOTES, 'loopwire.load', 'loopwire.load', 'loopwire.ended'],
      ['ID0', 'ID1', 'ID2'],
    )
      .map(asEvent)
      .filter(({ body }) => !/"memory":[1-9]/.test(body))
      .map(({ headers, body }) => [frameText(headers).replace(/Content-Length.*/s, ''), body]);
    await check(100, fc.array(fc.array(note, { maxLength: 4 }), { maxLength: 8 }), async (calls) => {
      const answers = await Promise.all(calls.map((notes, answer) => pool.request('lie', { notes, answer })));
      assert.deepEqual(answers, [...calls.keys()]);
      assert.deepEqual(pool.load(), { waiting: 0, running: 0, workers: 1 });
    });
    const notes = [['Interop-Rpc-Class: loopwire.load\n', '{"memory":1e308}']];
    for (const answer of [1, 2]) assert.equal(await pool.request('lie', { notes, answer }), answer);
    assert.deepEqual(pool.errors, []);
  });
}

test('whatever a parent sends beside its requests, a worker runs each once, or refuses it and does not', async () => {
  const session = createPeer().createProcessSession(process.execPath, [fixture(import.meta.url, 'honest')]);
  const { output$, closed } = session;
  let output = '';
  output$.subscribe(({ text }) => (output += text));
  void closed;
  const ids = ['a', 'b', 'c', 'd', 'e', 'f'];
  // A request that is cancelled gets no reply, so there would be nothing to wait for.
  const names = [...NOTES.filter((name) => name !== 'loopwire.cancel'), 'loopwire.recall', 'loopwire.recall'];
  const outcomes = new Set();
  let round = 0;
  await check(100, fc.array(messages(names, ids), { maxLength: 8 }), async (notes) => {
    const prefix = `${++round}`;
    const rename = (text) => text.replace(/"([a-f])"/g, `"${prefix}$1"`);
    const call = (headers, body) =>
      session.call(new Message({ 'Content-Type': 'application/json', ...headers }, body));
    const replies = ids.map((id) =>
      call({ 'Interop-Rpc-Class': 'run', 'Interop-Rpc-Id': prefix + id }, `"${id}"`),
    );
    for (const { headers, body } of notes) {
      const id = headers['Interop-Rpc-Class'] === 'loopwire.ping' ? 'ping' : undefined;
      void session.send(new Message({ ...headers, 'Interop-Rpc-Id': id }, rename(body)));
    }
    const faults = (await Promise.all(replies)).map(({ headers }) => headers.get('Loopwire-Fault'));
    assert.deepEqual(
      await session.request('ran'),
      ids.filter((_, index) => faults[index] !== 'refused'),
    );
    for (const fault of faults) outcomes.add(fault);
  });
  assert.deepEqual([outcomes, output], [new Set([undefined, 'refused']), '']);
});

test.run();
