// Decides which code each entry loads. Parsing is most of the start-up, and each further file adds a millisecond.
import { dirname, relative, resolve, sep } from 'node:path';

const LOOPS = resolve('dist/loops') + sep;
const INDEXES = [`${LOOPS}index.js`, `${LOOPS}internal.js`];

/** The file that defines each name which a module exports. */
async function originsOf(context, id) {
  const { exportedBindings } = await context.load({ id, resolveDependencies: true });
  const origins = new Map(exportedBindings['.'].map((name) => [name, id]));
  for (const [source, names] of Object.entries(exportedBindings)) {
    if (source === '.') continue;
    const file = resolve(dirname(id), source);
    for (const name of names.includes('*') ? (await originsOf(context, file)).keys() : names)
      origins.set(name, file);
  }
  return origins;
}

/**
 * Leads each import from the two index files of loops/ straight to the file that defines it. Otherwise every entry
 * would depend on all of loops/.
 */
export const skipIndexes = {
  name: 'skip-indexes',
  async transform(code, id) {
    for (const [line, keyword, list, source] of code.matchAll(
      /^(import|export) (?:\*|\{(.*)\}) from '(\..*)';$/gm,
    )) {
      const index = resolve(dirname(id), source);
      if (!INDEXES.includes(index)) continue;
      const origins = await originsOf(this, index);
      const items = list === undefined ? [...origins.keys()] : (list.match(/[^\s,][^,]*/g) ?? []);
      const lines = items.map((item) => {
        const path = relative(dirname(id), origins.get(item.split(' ')[0])).replaceAll(sep, '/');
        return `${keyword} { ${item} } from './${path}';`;
      });
      code = code.replace(line, () => lines.join(' '));
    }
    return code;
  },
};

/**
 * Rollup's `manualChunks`. What the main entry loads goes into four chunks: by whether it is part of loops/, which
 * browsers load, and by whether the worker entry needs it too. Rollup places the rest.
 */
export function chunkOf(entries) {
  let [main, worker] = [];
  return (id, { getModuleInfo }) => {
    const loadedBy = (entry) => {
      const ids = new Set([resolve(entry)]);
      for (const next of ids) for (const imported of getModuleInfo(next).importedIds) ids.add(imported);
      return ids;
    };
    main ??= loadedBy(entries.index);
    worker ??= loadedBy(entries.worker);
    if (!main.has(id) || getModuleInfo(id).isEntry) return undefined;
    // An id that begins with NUL stands for luxon or RxJS.
    if (id.startsWith(LOOPS) || id.startsWith('\0')) return worker.has(id) ? 'core' : 'loops';
    return worker.has(id) ? 'peer' : 'main';
  };
}
