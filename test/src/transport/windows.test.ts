// There is no Windows machine to test on. These only pretend to be there, to check what users are told.
import { assert, defer, rejection, suite } from '../../support/harness.js';
import { createPeer } from '../session/setup.js';

const test = suite('errors on Windows');

function pretendWindows() {
  const real = Object.getOwnPropertyDescriptor(process, 'platform');
  Object.defineProperty(process, 'platform', { value: 'win32' });
  defer(() => Object.defineProperty(process, 'platform', real));
}

test('a command that is or may be a batch file says what to run instead', async () => {
  pretendWindows();
  for (const [command, expected] of [
    ['no-such-tool.cmd', /runs a batch file only through a shell.*cmd\.exe with \/c/],
    ['no-such-tool', /If it is a \.cmd file, as npm and npx are.*cmd\.exe with \/c/],
    ['no-such-tool.exe', /the command was not found/],
  ])
    assert.match((await createPeer().createProcessSession(command).closed).error.message, expected);
});

test('a FIFO session is refused', async () => {
  pretendWindows();
  const error = await rejection(createPeer().createFifoSession({ read: 'a', write: 'b' }));
  assert.deepEqual([error.code, /Windows has no FIFOs/.test(error.message)], ['ERR_FIFO', true]);
});

test.run();
