import { hostname } from 'node:os';
import express from 'express';
import { ChildLoop, CronLoop, delay, LoopGroup, LoopSet, PeriodicLoop, SingletonLoop } from 'loopwire';
import { statusHandler, whenReady } from 'loopwire';
import { chromium } from 'playwright-core';
import { started, virtualClock } from '../../loops/support.js';
import { assert, defer, suite, tempDir, until } from '../../support/harness.js';
import { program } from '../child/setup.js';
import { hasRedis } from '../cluster/installed.js';
import { startRedis } from '../cluster/servers/redis.js';
import { CHROMIUM_FLAGS, chromiumPath } from './chromium.js';
import { get, listen } from './http.js';

const test = suite('the status page in Chromium');

if (!chromiumPath) {
  const notice = 'The status page is not tested: put chromium on the PATH, or name it in CHROMIUM.';
  if (process.env.REQUIRE_CHROMIUM) test('REQUIRE_CHROMIUM is set', () => assert.fail(notice));
  else console.log(notice);
}
const browserTest = chromiumPath ? test : test.skip;
const clusterTest = hasRedis ? browserTest : test.skip;

/** Opens the URL, and collects what the page requests and every error or violation of its policy. */
async function open(url) {
  const browser = await chromium.launch({ executablePath: chromiumPath, args: CHROMIUM_FLAGS });
  defer(() => browser.close());
  const page = await browser.newPage();
  const [requests, errors] = [[], []];
  page.on('request', (request) => requests.push(`${request.method()} ${request.url().split('?')[0]}`));
  page.on('console', (message) => errors.push(message.text()));
  page.on('pageerror', (error) => errors.push(error.message));
  await page.goto(url);
  await page.waitForSelector('tr.loop');
  return { page, requests, errors };
}

const textsOf = (page, selector) => page.locator(selector).allTextContents();

/** The WCAG contrast between an element's text and the table behind it. */
async function contrastOf(page, selector) {
  const luminance = async (selector, property) => {
    const colour = await page.$eval(selector, (element, name) => getComputedStyle(element)[name], property);
    const [r, g, b] = colour.match(/\d+/g).map((value) => ((value / 255 + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  const [text, back] = [await luminance(selector, 'color'), await luminance('table', 'backgroundColor')];
  return { ratio: Math.max(text / back, back / text), isDark: back < text };
}

browserTest(
  'it shows the tree as text, refreshes itself, fits a phone, and says when the process is gone',
  async () => {
    const clock = virtualClock('2030-01-01T00:00:00Z');
    const name = `<img src=x onerror="document.title='run'">\u202e`;
    const message = `</script><script>document.title='run'</script>${'x'.repeat(300)}`;
    const sync = new PeriodicLoop(() => Promise.reject(new TypeError(message)), name, '1m', {
      clock,
      onError() {},
    });
    const backup = new CronLoop(() => {}, 'backup', '0 3 * * *', { clock, zone: 'UTC' });
    const app = new LoopGroup([sync, backup], { name: 'app', clock });
    const { origin, close } = await listen(express().use('/ops', statusHandler(app, { page: true })));
    started(app);
    await clock.advance('150s');
    const { page, requests, errors } = await open(`${origin}/ops`);

    const shownName = name.replace('\u202e', '\\u202e');
    assert.deepEqual(await textsOf(page, 'td.name'), ['app', shownName, 'backup']);
    assert.deepEqual(await textsOf(page, 'td.next'), ['', 'in 30s', 'in 3h']);
    assert.deepEqual(await textsOf(page, 'td.error'), [`Last error: TypeError: ${message}`]);
    assert.deepEqual(await textsOf(page, '#problems b'), ['failing', `app/${shownName}`]);
    assert.equal(await page.getAttribute('.timeline', 'aria-label'), '3 failed');
    assert.deepEqual([await page.locator('img').count(), await page.title()], [0, 'app: 1 problem']);
    assert.match(
      (await get(`${origin}/ops`)).headers['content-security-policy'],
      /^default-src 'none'; (?!.*unsafe)/,
    );

    await page.setViewportSize({ width: 320, height: 640 });
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320);
    for (const colorScheme of ['light', 'dark']) {
      await page.emulateMedia({ colorScheme });
      for (const selector of ['td.name', 'td.error', 'td.good', 'td.quiet', '#problems .warn']) {
        const { ratio, isDark } = await contrastOf(page, selector);
        assert.ok(
          ratio >= 4.5 && isDark === (colorScheme === 'dark'),
          `${selector}, ${colorScheme}: ${ratio}`,
        );
      }
    }

    await page.evaluate(() => getSelection().selectAllChildren(document.querySelector('td.error')));
    backup.hold();
    await clock.advance('1m');
    await page.waitForSelector('td.state:text("held")');
    assert.equal(await page.getAttribute('.timeline', 'aria-label'), '4 failed');
    assert.match(await page.evaluate(() => String(getSelection())), /^Last error/);
    assert.deepEqual(new Set(requests), new Set([`GET ${origin}/ops`, `GET ${origin}/ops/status.json`]));
    assert.deepEqual(errors, []);

    await close();
    await page.fill('#filter', 'b');
    assert.match(await (await page.waitForSelector('#offline')).textContent(), /No answer from the process/);
  },
);

browserTest("it shows a child's loops with their schedules, steps and suspensions, as text", async () => {
  const url = program(`
    const work = (loop, run) => step(run, '<b>upload</b>', () => delay('1h', { signal: loop.cancellation }));
    const backup = new CronLoop(() => {}, '<i>backup</i>', '0 3 * * *', { zone: 'UTC', store: fileStore('state') });
    await suspend(backup, { reason: '<img src=x>' });
    await runUntilShutdown(new LoopGroup([new PeriodicLoop(work, 'sync', '5m'), backup], { name: 'jobs' }));`);
  const child = started(new ChildLoop(url, { cwd: tempDir() }));
  await whenReady(child);
  const { page, errors } = await open((await listen(statusHandler(child, { page: true }))).origin);
  await page.waitForSelector('td.state:text("held")');
  assert.deepEqual(await textsOf(page, 'td.name'), [
    `job.mjs pid ${child.pid}`,
    'jobs',
    'sync',
    '<i>backup</i>',
  ]);
  assert.deepEqual(await textsOf(page, 'td.schedule'), ['', '', 'every 5m', '0 3 * * * (UTC)']);
  assert.match(
    (await textsOf(page, 'td.note')).join('|'),
    /^In step <b>upload<\/b>\|Suspended since .*: <img src=x>$/,
  );
  await page.setViewportSize({ width: 320, height: 640 });
  assert.deepEqual([await page.evaluate(() => document.documentElement.scrollWidth), errors], [320, []]);
  await child.stop();
});

clusterTest('it shows the last run in a cluster, who leads, and a loop that is queued', async () => {
  const cluster = (await startRedis()).cluster({ lockDuration: '1h' });
  const job = new PeriodicLoop(() => assert.fail('no'), 'job', '365 days', { cluster, onError() {} });
  const waiting = (name) =>
    new PeriodicLoop((loop) => delay('1h', { signal: loop.cancellation }), name, '1h');
  const bot = new SingletonLoop(new LoopGroup([waiting('a'), waiting('b')], { runsAtOnce: 1 }), 'bot', {
    cluster,
  });
  const app = started(new LoopGroup([job, bot]));
  await until(() => job.status().failures === 1 && bot.isLeader);
  const { page } = await open((await listen(statusHandler(app, { page: true }))).origin);
  await page.waitForSelector('td.state:text("queued")');
  const where = `${hostname()}, pid ${process.pid}`;
  assert.deepEqual(await textsOf(page, 'td.note'), [`Last run: failed on ${where}`, `Led by ${where}`]);
  await app.stop();
});

browserTest('5,000 loops are shown 200 at a time, and the filter searches them all', async () => {
  const clock = virtualClock();
  const tenants = started(new LoopSet({ name: 'tenants', clock }));
  for (let n = 1; n <= 5000; n++) tenants.add(new PeriodicLoop(() => {}, `tenant-${n}`, '1h', { clock }));
  const { page, errors } = await open((await listen(statusHandler(tenants, { page: true }))).origin);
  const range = (text) => page.waitForSelector(`#range:text-is("${text}")`);

  await range('1 to 200 of 5,001 loops');
  assert.equal(await page.locator('tr.loop').count(), 200);
  await page.click('#next');
  await range('201 to 400 of 5,001 loops');
  assert.equal((await textsOf(page, 'td.name'))[0], 'tenant-200');
  await page.locator('#filter').pressSequentially('T-4999');
  await range('2 loops');
  assert.deepEqual(await textsOf(page, 'td.name'), ['tenants', 'tenant-4999']);
  await page.fill('#filter', 'nobody');
  await range('No loop has that name');
  assert.deepEqual(errors, []);
});

test.run();
