import fc from 'fast-check';
import { assert, suite } from '../../support/harness.js';
import { rawSession, settled } from './setup.js';

const test = suite('request ids');

const steps = fc.array(
  fc.record({
    act: fc.constantFrom('ask', 'ask', 'answer', 'cancel', 'misspell'),
    from: fc.nat(),
    count: fc.integer({ min: 1, max: 20 }),
  }),
  { maxLength: 25, size: 'max' },
);

const MISSPELLINGS = [
  (id) => id.replace(/\d+$/, '0$&'),
  (id) => `x${id.slice(1)}`,
  // Ten more in the last place, and one less in the place before.
  (id) => id.replace(/(\d)(\d)$|\d$/, (_, a = 1, b = 0) => `${a - 1}${String.fromCharCode(58 + Number(b))}`),
];

/** How each request ends, in the order of their ends. Those that no step settles are cut off by a close. */
async function outcomes(script, options) {
  const { session, peer, input, written } = rawSession(options);
  const [ends, controllers] = [[], []];
  const reply = (id, text) =>
    input.write(`Interop-Rpc-Id: ${id}\nContent-Length: ${text.length}\n\n${text}\n`);
  for (const { act, from, count } of script) {
    const ids = Array.from(written().matchAll(/^Interop-Rpc-Id: (.*)$/gm), (match) => match[1]);
    for (let step = 0; step < count; step++) {
      const index = act === 'ask' ? controllers.push(new AbortController()) - 1 : (from + step) % ids.length;
      if (act === 'ask') {
        session.request('job', `é${index}`, { signal: controllers[index].signal }).then(
          (value) => ends.push([index, value]),
          (error) => ends.push([index, error.name]),
        );
      } else if (ids.length === 0) break;
      else if (act === 'answer') reply(ids[index], `for ${index}`);
      // The same number, written another way, is another id.
      else if (act === 'misspell') reply(MISSPELLINGS[from % MISSPELLINGS.length](ids[index]), 'for nobody');
      else controllers[index].abort();
    }
    await settled();
  }
  input.end();
  await session.closed;
  await peer.stop();
  assert.equal(ends.length, controllers.length);
  return ends;
}

test("default ids, which have a fast path, match replies exactly as a user's own ids do", () =>
  fc.assert(
    fc.asyncProperty(steps, async (script) => {
      let count = 0;
      const ends = await outcomes(script, {});
      assert.deepEqual(ends, await outcomes(script, { idGenerator: () => `own-${++count}` }));
      for (const [index, end] of ends)
        assert.ok([`for ${index}`, 'CancelledError', 'SessionClosedError'].includes(end), end);
    }),
    { seed: 11, numRuns: 150 },
  ));

test.run();
