import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { suite as uvuSuite } from 'uvu';

export { default as assert } from 'node:assert/strict';

/** The project's root folder. */
export const root = fileURLToPath(new URL('../../../', import.meta.url));

const { setTimeout, clearTimeout } = globalThis;
const TEST_LIMIT_MS = 90_000;
let cleanups = [];
let strayErrors = [];

process.on('unhandledRejection', (error) => strayErrors.push(error));
process.on('uncaughtException', (error) => strayErrors.push(error));
if (!process.env.COVER_CHILDREN) delete process.env.NODE_V8_COVERAGE;
// Node opens these on first use; they must not look like a test's leak.
void process.stdout;
void process.stderr;

/** Runs `cleanup` when the current test ends, newest first. */
export function defer(cleanup) {
  cleanups.push(cleanup);
}

/** Runs what was deferred, for a program that uses the tests' servers and folders outside any test. */
export async function runDeferred() {
  while (cleanups.length > 0) await cleanups.pop()();
}

/** A folder that is removed when the current test ends. */
export function tempDir() {
  const directory = mkdtempSync(join(tmpdir(), 'lw-'));
  defer(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/** The unhandled rejections and uncaught exceptions so far. Any that a test does not take fail it. */
export async function takeStrayErrors() {
  await turn();
  return strayErrors.splice(0);
}

/** Polls for a state that announces itself with no event, such as another process being gone. */
export async function until(condition, what = String(condition), limitMs = 20_000) {
  const deadline = performance.now() + limitMs;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Gave up waiting for: ${what}`);
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}

/** The file of a `unix:` address. */
export const pathOf = (address) => address.slice('unix:'.length);

/** The error that a promise rejects with. */
export function rejection(promise) {
  return promise.then(
    (value) => Promise.reject(new Error(`Expected a rejection, got ${String(value)}`)),
    (error) => error,
  );
}

function leakedSince(before) {
  const leaked = process.getActiveResourcesInfo();
  for (const resource of before) if (leaked.includes(resource)) leaked.splice(leaked.indexOf(resource), 1);
  return leaked;
}

async function checked(body) {
  // uvu begins inside a timer of its own, which would hide one that the first test leaks.
  await turn();
  const before = process.getActiveResourcesInfo();
  const errors = [];
  let timer;
  const limit = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`The test did not end in ${TEST_LIMIT_MS} ms`)), TEST_LIMIT_MS);
  });
  strayErrors = [];
  cleanups = [];
  const attempt = (step) =>
    Promise.race([(async () => step())(), limit]).catch((error) => errors.push(error));
  await attempt(body);
  while (cleanups.length > 0) await attempt(cleanups.pop());
  clearTimeout(timer);
  errors.push(...(await takeStrayErrors()));
  if (errors.length > 0) throw errors[0] instanceof Error ? errors[0] : new Error(`Thrown: ${errors[0]}`);

  // Handles take a few turns to close, but a timer that is still set is a leak even if it would soon fire.
  const leaked = () => leakedSince(before);
  if (!leaked().includes('Timeout')) await until(() => leaked().length === 0, '', 2000).catch(() => {});
  await turn();
  if (leaked().length > 0) throw new Error(`The test left behind: ${leaked().join(', ')}`);
}

/** A uvu suite whose tests fail if they hang, raise a stray error, or leave a timer, handle or child. */
export function suite(name) {
  const inner = uvuSuite(name);
  const test = (title, body) => {
    if (title.includes(process.env.ONLY ?? '')) inner(title, () => checked(body));
  };
  return Object.assign(test, { skip: inner.skip, run: inner.run });
}
