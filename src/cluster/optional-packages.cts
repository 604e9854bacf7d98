// This file is CommonJS, because only `require` can load a package at once and still survive its absence.
// Each name is written out inside a `try`: bundlers then include the package if it is installed, and do not
// fail if it is not.

type Loaded = { readonly exports: unknown; readonly version: string } | { readonly error: unknown };

function load(name: 'bullmq' | 'ioredis' | 'pg'): Loaded {
  const loaded = (exports: unknown, manifest: unknown): Loaded => ({
    exports,
    version: (manifest as { version: string }).version,
  });
  try {
    if (name === 'bullmq') return loaded(require('bullmq'), require('bullmq/package.json'));
    if (name === 'ioredis') return loaded(require('ioredis'), require('ioredis/package.json'));
    return loaded(require('pg'), require('pg/package.json'));
  } catch (error) {
    return { error };
  }
}

/** False in a bundle in ES module format, where the bundler's stand-in for `require` throws. */
function canRequire(): boolean {
  try {
    require('node:events');
    return true;
  } catch {
    return false;
  }
}

export = { load, canRequire };
