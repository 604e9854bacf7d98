import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import type * as BullMQ from 'bullmq';
import type * as Pg from 'pg';
import { LoopwireError } from '../../loops/index.js';
import { messageOf, printable } from '../../loops/internal.js';
import optional from './optional-packages.cjs';

interface Packages {
  bullmq: typeof BullMQ;
  ioredis: unknown;
  pg: typeof Pg;
}

/** The package's own ranges accept any version, so that they never block an install. These are the real ones. */
const VERSIONS = {
  bullmq: {
    range: '6.7 or a later 6.x',
    install: 'bullmq@6',
    fits: (major, minor) => major === 6 && minor >= 7,
  },
  ioredis: { range: '5 or later', install: 'ioredis@latest', fits: (major) => major >= 5 },
  // Early versions of pg 8 commit a statement only after its answer, so a silent client would keep a row locked.
  pg: {
    range: '8.7 or later',
    install: 'pg@latest',
    fits: (major, minor) => major > 8 || (major === 8 && minor >= 7),
  },
} satisfies Record<
  keyof Packages,
  { range: string; install: string; fits(major: number, minor: number): boolean }
>;

/** @internal Loads an optional package, or throws an error that says what to install along with `driver`. */
export function loadPackage<Name extends keyof Packages>(
  name: Name,
  driver: 'ioredis' | 'pg',
): Packages[Name] {
  if (!optional.canRequire()) provideRequire();
  const loaded = optional.load(name);
  if ('error' in loaded) {
    const why = messageOf(loaded.error).split('\n')[0]!;
    const isAbsent = why.includes(`Cannot find module '${name}'`);
    const problem = isAbsent ? 'is not installed' : `could not be loaded (${printable(why)})`;
    throw new LoopwireError(
      'ERR_MISSING_PACKAGE',
      `loopwire/bullmq needs the package ${name}, which ${problem}. Run: npm install bullmq ${driver}`,
      { cause: loaded.error },
    );
  }
  const { range, install, fits } = VERSIONS[name];
  const [major = 0, minor = 0] = loaded.version.split('.').map(Number);
  if (fits(major, minor)) return loaded.exports as Packages[Name];
  throw new LoopwireError(
    'ERR_PACKAGE_VERSION',
    `loopwire/bullmq needs ${name} ${range}, but ${loaded.version} is installed. Run: npm install ${install}`,
  );
}

/**
 * All three packages are CommonJS, and ask for Node's own modules with `require`, pg as late as when it connects.
 * A bundle in ES module format has no `require`, but esbuild's stand-in uses a global one if there is one.
 */
function provideRequire(): void {
  const value = createRequire(resolve(process.argv[1] ?? 'index.js'));
  Object.defineProperty(globalThis, 'require', { value, configurable: true, writable: true });
}
