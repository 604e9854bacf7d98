import { hostname } from 'node:os';
import { CronLoop, SingletonLoop, statusHandler } from 'loopwire';
import { chromium } from 'playwright-core';
import { assert, defer, until } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { hourly, output, serve } from '../cli/support.js';
import { CHROMIUM_FLAGS, chromiumPath } from '../control/chromium.js';
import { listen } from '../control/http.js';
import { TIMING } from './servers/common.js';
import { clusterSuite } from './setup.js';

const test = clusterSuite('what is shown of other processes');

/** The text of the status page. Without Chromium, only the command is tested. */
async function readPage(app) {
  if (!chromiumPath) return undefined;
  const { origin } = await listen(statusHandler(app, { page: true }));
  const browser = await chromium.launch({ executablePath: chromiumPath, args: CHROMIUM_FLAGS });
  defer(() => browser.close());
  const page = await browser.newPage();
  await page.goto(origin);
  await page.waitForSelector('tr.loop');
  return page.innerText('table');
}

test('ls and the page show a run and a leader of other processes, and then that the runner has died', async (start) => {
  const server = await start();
  const address = server.address();
  const launch = (name, settings) => runNode([fixture(import.meta.url, name), JSON.stringify(settings)]);
  const runner = launch('member', { address, name: 'job', lock: '3s', hangs: true });
  const leader = launch('leader', { ...address, ...TIMING });
  await Promise.all([runner.printed(/saved/), leader.printed(/begin/)]);

  const cluster = server.cluster();
  const job = new CronLoop(() => {}, 'job', '* * * * * *', { cluster });
  const control = await serve([job, new SingletonLoop(hourly('poll'), 'bot', { cluster })]);
  // So this process leaves the slot alone when its runner dies.
  await job.hold();
  const shows = async (pattern) => new RegExp(pattern).test(await output(['ls', control.address]));
  const where = ({ child }) => `${hostname()}(,| \\[)( pid )?${child.pid}`;
  assert.ok(await shows(`job +held .* ago .* running on ${where(runner)}`));
  assert.ok(await shows(`bot +standby .* led by ${where(leader)}`));
  const page = await readPage(control.app);
  if (page) assert.match(page, new RegExp(`ago[^]*running on ${where(runner)}[^]*Led by ${where(leader)}`));

  runner.child.kill('SIGKILL');
  await until(() => shows(`job +held .* lost on ${where(runner)}`));
  await job.resume();
  await until(() => shows(`job .* ago .* done on ${where({ child: process })}`));
});

test.run();
