import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';

/** Copies a CommonJS file as it is, so that users' bundlers can follow its `require` calls. */
const copyCommonJs = {
  name: 'copy-commonjs',
  resolveId(source, importer) {
    if (!source.endsWith('.cjs')) return null;
    const fileName = basename(source);
    this.emitFile({ type: 'asset', fileName, source: readFileSync(resolve(dirname(importer), source)) });
    return { id: `./${fileName}`, external: true };
  },
};

// Joins the compiler's output into a few readable files. Node takes about half a millisecond for each module
// that it loads, which every child process would pay at its start.
// There are no source maps: c8 misreads those that have several sources, and reports every line as covered.
export default {
  input: {
    index: 'dist/src/index.js',
    loops: 'dist/loops/index.js',
    testing: 'dist/src/testing/index.js',
    bullmq: 'dist/src/cluster/index.js',
    ...(existsSync('dist/src/otel/index.js') && { otel: 'dist/src/otel/index.js' }),
    cli: 'dist/src/cli/main.js',
  },
  external: [/^(node:|rxjs|luxon|@opentelemetry\/)/],
  makeAbsoluteExternalsRelative: false,
  plugins: [copyCommonJs],
  // Dead code is to show in the coverage report, not to vanish.
  treeshake: false,
  output: {
    dir: 'dist/lib',
    chunkFileNames: 'chunks/[name].js',
    minifyInternalExports: false,
    hoistTransitiveImports: false,
  },
};
