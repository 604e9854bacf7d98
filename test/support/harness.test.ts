import { spawnSync } from 'node:child_process';
import { assert, suite } from './harness.js';

const test = suite('the harness');

const FAULTS = {
  'left behind: Timeout': 'timer = setTimeout(() => {}, 60_000)',
  'left behind: TCPServerWrap': "server = (await import('node:net')).createServer().listen(0, '127.0.0.1')",
  'nobody caught': "void Promise.reject(new Error('nobody caught'))",
};

test('fails a test that leaves a timer or a handle, or raises a stray error', () => {
  const program = `const test = (await import(${JSON.stringify(import.meta.resolve('./harness.js'))})).suite('faults');
    let timer, server;
    ${Object.values(FAULTS)
      .map((fault, index) => `test('${index}', async () => { ${fault} });`)
      .join('')}
    test('lets the process end', () => { clearTimeout(timer); server.close(); });
    test.run();`;
  const { status, stdout } = spawnSync(process.execPath, ['--input-type=module', '-e', program], {
    encoding: 'utf8',
    env: {},
    timeout: 60_000,
  });
  assert.equal(status, 1);
  for (const message of Object.keys(FAULTS)) assert.ok(stdout.includes(message), stdout);
});

test.run();
