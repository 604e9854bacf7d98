// Joins the compiler's output into a few readable files, since every child process pays for each module that it loads.
// There are no source maps: c8 misreads those that have several sources, and reports every line as covered.
import { readFileSync, rmSync } from 'node:fs';
import { basename, dirname, relative, resolve, sep } from 'node:path';

/** Empties the output folder, so that a chunk from an earlier build is not packed. */
const clean = {
  name: 'clean',
  generateBundle: ({ dir }) => rmSync(dir, { recursive: true, force: true }),
};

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

/** Gives each CommonJS entry the declarations of its ES module, so that both have the very same types. */
const shareTypes = {
  name: 'share-types',
  generateBundle({ dir }, bundle) {
    for (const { isEntry, name, facadeModuleId } of Object.values(bundle)) {
      if (!isEntry) continue;
      const source = `// @ts-ignore Under "module": "node16", TypeScript objects to requiring an ES module.\nexport * from '${relative(dir, facadeModuleId).replaceAll(sep, '/')}';\n`;
      this.emitFile({ type: 'asset', fileName: `${name}.d.cts`, source });
    }
  },
};

const entries = {
  index: 'dist/src/index.js',
  loops: 'dist/loops/index.js',
  worker: 'dist/src/worker.js',
  testing: 'dist/src/testing/index.js',
  bullmq: 'dist/src/cluster/index.js',
  otel: 'dist/src/otel/index.js',
};
const common = {
  external: [/^(node:|@opentelemetry\/|luxon$|rxjs\/)/],
  // Dead code is to show in the coverage report, not to vanish.
  treeshake: false,
  makeAbsoluteExternalsRelative: false,
};
const output = { minifyInternalExports: false, hoistTransitiveImports: false };

export default [
  {
    ...common,
    input: { ...entries, cli: 'dist/src/cli/main.js' },
    plugins: [clean, copyCommonJs],
    output: { ...output, dir: 'dist/lib', chunkFileNames: 'chunks/[name].js' },
  },
  // For tools such as Jest, whose require() cannot load an ES module. Node's own gets the build above.
  {
    ...common,
    input: entries,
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
