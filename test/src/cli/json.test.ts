import { assert, suite } from '../../support/harness.js';
import { fails, socket } from './support.js';

const test = suite('bad JSON on the command line');

test('the error gives the line, the column and the cause', async () => {
  const cases = [
    [
      '\ufeff\n{\r\n  "a": [1, {}, [], "\\u00e9\\n", -1.5e3],\r\n  "b": True\r\n}',
      /line 4, column 8, a value should come, not "True"\. The only bare/,
    ],
    ['{"a": [1, 2, ]}', /line 1, column 12, a comma follows the last item/],
    ['{"a": 1 "b": 2}', /column 9, a comma or } should come/],
    ['{"path": "C:\\Users"}', /column 13, a backslash begins no valid escape/],
    ['{"a": "one\ntwo"}', /column 11, quoted text holds a control character, which must be written "\\n"/],
    ['["a", "b]', /column 7, a quote is opened and never closed/],
    ['{“a”: 1}', /column 2, a name in double quotes should come.*straight quotes/],
    ['{"a" 1} 2', /column 6, a colon should come, not "1"/],
    ['{} {}', /column 4, the end of the text should come, not "{"/],
    ['['.repeat(1_000_000), /column 1000001, the text ends where a value should come/],
  ];
  const check = async ([input, pattern]) => {
    const { stderr } = await fails(['call', socket(), 'echo', '-'], 2, pattern, { input });
    assert.ok(stderr.length < 500);
  };
  await Promise.all(cases.map(check));
});

test.run();
