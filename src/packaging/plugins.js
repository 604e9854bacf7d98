// The plugins that rollup.config.js uses.
import { readFileSync, rmSync } from 'node:fs';
import { basename, dirname, relative, resolve, sep } from 'node:path';

/** Empties the output folder, so that a chunk from an earlier build is not packed. */
export const clean = {
  name: 'clean',
  generateBundle: ({ dir }) => rmSync(dir, { recursive: true, force: true }),
};

/** Copies a CommonJS file as it is, so that users' bundlers can follow its `require` calls. */
export const copyCommonJs = {
  name: 'copy-commonjs',
  resolveId(source, importer) {
    if (!source.endsWith('.cjs')) return null;
    const fileName = basename(source);
    this.emitFile({ type: 'asset', fileName, source: readFileSync(resolve(dirname(importer), source)) });
    return { id: `./${fileName}`, external: true };
  },
};

/**
 * Gets Node's own modules with `process.getBuiltinModule`. An `import` of one reads all of its getters, and so loads
 * parts of Node that the program may never use, which takes about a sixth of loopwire's start-up.
 */
export const getBuiltins = {
  name: 'get-builtins',
  renderChunk: (code) =>
    code.replace(
      /^import \{(.*)\} from ('node:[^']+');$/gm,
      (_, names, module) =>
        `const {${names.replaceAll(' as ', ': ')}} = process.getBuiltinModule(${module});`,
    ),
};

/** The template literals below a node of the syntax tree. */
function templatesIn(node) {
  if (node?.type === 'TemplateLiteral') return [node];
  return typeof node === 'object' && node ? Object.values(node).flatMap(templatesIn) : [];
}

/**
 * Drops the comments that have lines of their own, and indents with tabs. That is a third of the text, and Node's time
 * to load a file grows with its size. Names and statements stay as they are, so stack traces remain readable.
 */
export const compact = {
  name: 'compact',
  renderChunk(code) {
    const templates = templatesIn(this.parse(code));
    return code.replace(/^ *(\/\/.*\n|\/\*(?:(?!\*\/)[^])*\*\/\n)|^(?: {4})+/gm, (text, comment, at) => {
      if (templates.some(({ start, end }) => start < at && at < end)) return text;
      return comment ? '' : '\t'.repeat(text.length / 4);
    });
  },
};

/** Gives each CommonJS entry the declarations of its ES module, so that both have the very same types. */
export const shareTypes = {
  name: 'share-types',
  generateBundle({ dir }, bundle) {
    for (const { isEntry, name, facadeModuleId } of Object.values(bundle)) {
      if (!isEntry) continue;
      const source = `// @ts-ignore Under "module": "node16", TypeScript objects to requiring an ES module.\nexport * from '${relative(dir, facadeModuleId).replaceAll(sep, '/')}';\n`;
      this.emitFile({ type: 'asset', fileName: `${name}.d.cts`, source });
    }
  },
};

const PACKAGES = { luxon: 'luxon', 'rxjs/internal/Observable': 'rxjs', 'rxjs/internal/Subject': 'rxjs' };
const DEPENDENCIES = 'loopwire/internal/dependencies';

/**
 * Turns each use of a name from luxon or RxJS into a property of DEPENDENCIES, as in `luxon.DateTime`. The conditions
 * in package.json lead that import to dependencies-lazy.js in Node, and to dependencies-eager.js elsewhere. So the
 * source imports both packages as usual, and only has to avoid using them while it loads.
 */
export const loadOnFirstUse = {
  name: 'load-on-first-use',
  resolveId(source) {
    if (source === DEPENDENCIES) return { id: source, external: true };
    if (Object.hasOwn(PACKAGES, source)) return { id: `\0${PACKAGES[source]}`, syntheticNamedExports: true };
    if (/^(luxon|rxjs)(\/|$)/.test(source)) this.error(`Add ${source} to the three files in src/packaging/.`);
    return null;
  },
  load(id) {
    if (!id.startsWith('\0')) return null;
    return `import dependencies from '${DEPENDENCIES}';\nexport default dependencies.${id.slice(1)};`;
  },
  generateBundle() {
    for (const fileName of ['dependencies-eager.js', 'dependencies-lazy.js'])
      this.emitFile({ type: 'asset', fileName, source: readFileSync(`src/packaging/${fileName}`) });
  },
};
