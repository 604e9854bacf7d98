import fc from 'fast-check';
import { Message, RemoteError } from 'loopwire';
import { assert, rejection, suite } from '../../support/harness.js';
import { connect } from '../session/setup.js';
import { check } from './arbitraries.js';

const test = suite('fuzzed values');

test('JSON is refused exactly when it is too deep, whatever its strings hold', async () => {
  const { client, server } = connect({}, { limits: { jsonDepth: 3 } });
  server.onRequest('take', () => 'taken');
  const text = fc.string({
    unit: fc.constantFrom('"', '\\', '[', '{', ']', '}', 'x', 'xxxxxxxxxxx', '€'),
    maxLength: 12,
  });
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 5, depthSize: 'xlarge' },
      text,
      fc.array(tie('value'), { maxLength: 2 }),
      fc.dictionary(text, tie('value'), { maxKeys: 2 }),
    ),
  }));
  const depthOf = (part) =>
    typeof part === 'string' ? 0 : 1 + Math.max(0, ...Object.values(part).map(depthOf));
  await check(500, value, async (sent) => {
    const outcome = await client.request('take', sent).catch((error) => error.code);
    assert.equal(outcome, depthOf(sent) > 3 ? 'ERR_DECODE' : 'taken');
  });
});

test('whatever a handler throws arrives as a RemoteError, and no instance within it does', async () => {
  const { client, server } = connect();
  let thrown;
  server.onRequest('fail', () => Promise.reject(thrown));
  const refuse = () => assert.fail('no');
  const trap = new Proxy({}, { get: refuse, ownKeys: refuse, getPrototypeOf: refuse });
  const key = fc.constantFrom(
    'message',
    'cause',
    'errors',
    'code',
    'name',
    'stack',
    'toJSON',
    '__proto__',
    'a',
  );
  // V8 formats a stack when it is first used, which throws if the message has become a symbol by then.
  const formatted = (error) => (void error.stack, error);
  const { value } = fc.letrec((tie) => {
    const fields = fc.dictionary(key, tie('value'), { maxKeys: 3 });
    return {
      value: fc.oneof(
        { maxDepth: 3, depthSize: 'xlarge' },
        fc.constantFrom(
          undefined,
          null,
          1,
          1n,
          'text',
          Symbol(),
          () => 1,
          new URL('https://a:hunter2@h/'),
          Buffer.from('a'),
        ),
        fc.array(tie('value'), { maxLength: 2 }),
        fields,
        fields.map((own) =>
          Object.defineProperties(formatted(new Error('x')), Object.getOwnPropertyDescriptors(own)),
        ),
        fc.array(tie('value'), { maxLength: 2 }).map((errors) => new AggregateError(errors)),
      ),
    };
  });
  const hasLeaked = async (one) => {
    thrown = one;
    const reply = await client.call(new Message({ 'Interop-Rpc-Class': 'fail' }));
    assert.ok((await rejection(client.request('fail'))) instanceof RemoteError);
    return /hunter2|"Buffer","data"/.test(JSON.stringify(reply.headers) + reply.body);
  };
  await check(300, value, async (one) => assert.equal(await hasLeaked(one), false));
  for (const one of [trap, new Error('x', { cause: trap }), { a: trap }])
    assert.equal(await hasLeaked(one), false);
});

test.run();
