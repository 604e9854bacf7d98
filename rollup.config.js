// Joins the compiler's output into a few readable files. Node takes about half a millisecond for each module
// that it loads, which every child process would pay at its start.
// There are no source maps: c8 misreads those that have several sources, and reports every line as covered.
export default {
  input: {
    index: 'dist/src/index.js',
    loops: 'dist/loops/index.js',
    testing: 'dist/src/testing/index.js',
    bullmq: 'dist/src/cluster/index.js',
    cli: 'dist/src/cli/main.js',
  },
  external: [/^(node:|rxjs|luxon)/],
  // Dead code is to show in the coverage report, not to vanish.
  treeshake: false,
  output: {
    dir: 'dist/lib',
    chunkFileNames: 'chunks/[name].js',
    minifyInternalExports: false,
    hoistTransitiveImports: false,
  },
};
