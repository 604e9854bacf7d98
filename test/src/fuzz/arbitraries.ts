// Seeded inputs for the fuzz tests. SEED picks others, and RUNS multiplies their number.
import fc from 'fast-check';

export const check = (numRuns, ...parts) =>
  fc.assert((fc.asyncProperty as any)(...parts), {
    seed: Number(process.env.SEED ?? 1),
    numRuns: numRuns * Number(process.env.RUNS ?? 1),
  });

const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 2 });
const some = (model) => fc.record(model, { requiredKeys: [] });

/** A few edits, which `damaged` makes to bytes. Often there is none. */
export const damage = fc.array(fc.tuple(fc.nat(), fc.nat(3), fc.uint8Array({ maxLength: 3 })), {
  maxLength: 2,
});

export function damaged(text, edits) {
  let bytes = Buffer.from(text);
  for (const [place, removed, added] of edits) {
    const at = place % (bytes.length + 1);
    bytes = Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);
  }
  return bytes;
}

/** A frame as it is on the wire. Headers that are `undefined` are left out. */
export function frameText(headers, body = '') {
  const lines = Object.entries(headers).filter(([, value]) => value !== undefined);
  const head = lines.map(([name, value]) => `${name}: ${value}\n`).join('');
  return `${head}Content-Length: ${Buffer.byteLength(body)}\n\n${body}\n`;
}

/** Every message name that loopwire gives a meaning to, and one that it does not know. */
export const NOTES = [
  'cancel',
  'progress',
  'ping',
  'outlive',
  'end-with-parent',
  'load',
  'ended',
  'recall',
  'item',
  'credit',
  'end',
  'unknown',
].map((name) => `loopwire.${name}`);

const oddText = fc.constantFrom(
  '',
  '0',
  '1',
  '2',
  '-1',
  '1.5',
  '1e9',
  'NaN',
  'Infinity',
  'x',
  '__proto__',
  '0,1',
);

/** Well-framed messages with the given names, whose headers and bodies are half right. They refer to `ids`. */
export function messages(names, ids) {
  const id = fc.constantFrom(...ids);
  const odd = fc.oneof(
    fc.constantFrom(
      null,
      true,
      0,
      1,
      3,
      -1,
      0.5,
      1e308,
      '',
      '1',
      [],
      {},
      [[]],
      { toString: 1 },
      { length: 1e9 },
    ),
    id,
    fc.array(id, { maxLength: 3 }),
  );
  const failure = { message: odd, name: odd, code: odd, stack: odd, class: odd, fields: odd, private: odd };
  const value = fc.oneof(
    odd,
    some({ pace: odd, begun: odd, memory: odd }),
    some({ ...failure, cause: fc.oneof(odd, some(failure)), errors: fc.oneof(odd, fc.array(some(failure))) }),
  );
  const rarely = (arbitrary) => fc.oneof({ arbitrary: fc.constant(undefined), weight: 5 }, arbitrary);
  const headers = fc.record({
    'Interop-Rpc-Class': fc.constantFrom(...names),
    'Interop-Rpc-Id': rarely(id),
    'Content-Type': maybe(
      fc.constantFrom('application/json', 'application/json', 'application/vnd.loopwire.error+json', 'a/b'),
    ),
    'Content-Encoding': rarely(fc.constantFrom('gzip', 'identity')),
    'Interop-Error': rarely(oddText),
    'Loopwire-Request': fc.oneof(id, id, maybe(oddText)),
    'Loopwire-Fault': rarely(fc.constantFrom('refused', 'unhandled', 'x')),
    'Loopwire-Type': rarely(fc.constantFrom('LogMessage', 'constructor')),
    'Loopwire-Pool': rarely(fc.constantFrom('', 'pace', 'ended, pace, memory=1', 'memory=x')),
    'Loopwire-Stream': rarely(fc.oneof(oddText, fc.constantFrom('1 1', 'end', 'stop'))),
    'Loopwire-Worker': rarely(oddText),
  });
  const body = fc.oneof({ arbitrary: value.map((one) => JSON.stringify(one)), weight: 4 }, oddText);
  return fc.tuple(headers, body).map(([headers, body]) => ({ headers, body }));
}
