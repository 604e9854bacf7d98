// Joins the compiler's output into a few readable files, since every child process pays for each module that it loads.
// There are no source maps: c8 misreads those that have several sources, and reports every line as covered.
import { chunkOf, skipIndexes } from './src/packaging/chunks.js';
import {
  clean,
  compact,
  copyCommonJs,
  getBuiltins,
  loadOnFirstUse,
  shareTypes,
} from './src/packaging/plugins.js';

const entries = {
  index: 'dist/src/index.js',
  loops: 'dist/loops/index.js',
  worker: 'dist/src/worker.js',
  testing: 'dist/src/testing/index.js',
  bullmq: 'dist/src/cluster/index.js',
  otel: 'dist/src/otel/index.js',
};
const EXTERNAL = /^(node:|@opentelemetry\/)/;
// Dead code is to show in the coverage report, not to vanish.
const common = { treeshake: false, makeAbsoluteExternalsRelative: false };
const output = { minifyInternalExports: false, hoistTransitiveImports: false };

export default [
  {
    ...common,
    input: { ...entries, cli: 'dist/src/cli/main.js' },
    external: [EXTERNAL],
    plugins: [clean, copyCommonJs, getBuiltins, loadOnFirstUse, skipIndexes, compact],
    output: {
      ...output,
      dir: 'dist/lib',
      chunkFileNames: 'chunks/[name].js',
      manualChunks: chunkOf(entries),
    },
  },
  // For tools such as Jest, whose require() cannot load an ES module. Node's own gets the build above.
  {
    ...common,
    input: entries,
    external: [EXTERNAL, /^(luxon|rxjs)/],
    plugins: [clean, copyCommonJs, shareTypes],
    output: {
      ...output,
      dir: 'dist/cjs',
      format: 'cjs',
      entryFileNames: '[name].cjs',
      chunkFileNames: 'chunks/[name].cjs',
      dynamicImportInCjs: false,
    },
  },
];
