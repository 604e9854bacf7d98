// Checks which files import which, with dependency-cruiser. It is JavaScript so that linting needs no build.
import { cruise, format } from 'dependency-cruiser';
import extractTSConfig from 'dependency-cruiser/config-utl/extract-ts-config';
import console from 'node:console';
import process from 'node:process';

/** The folders of src/. Each may use those before it, and src/errors.ts. */
const LAYERS =
  'wire transport session routing peer process pool rpc store cluster control child shutdown otel testing cli'.split(
    ' ',
  );
/** The most files that may all reach each other, when imports of types count too. */
const MAX_CIRCLE = 5;

const EXCLUDED = 'node_modules';

const forbid = (name, comment, from, to) => ({ name, comment, severity: 'error', from, to });

const DIRECTION = [
  forbid('unresolved', 'The imported file does not exist.', {}, { path: '^\\.', couldNotResolve: true }),
  forbid('loops-alone', 'loops/ uses nothing of src/.', { path: '^loops/' }, { path: '^src/' }),
  forbid(
    'loops-entries',
    'src/ reaches loops/ only through loops/index.ts and loops/internal.ts.',
    { path: '^src/' },
    { path: '^loops/', pathNot: '^loops/(index|internal)\\.ts$' },
  ),
  forbid(
    'errors-first',
    'src/errors.ts uses nothing of src/.',
    { path: '^src/errors\\.ts$' },
    { path: '^src/' },
  ),
  ...LAYERS.map((layer, index) =>
    forbid(
      `layer-${layer}`,
      `src/${layer}/ may use only these of src/: ${['errors.ts', ...LAYERS.slice(0, index)].join(', ')}.`,
      { path: `^src/${layer}/` },
      { path: '^src/', pathNot: `^src/(errors\\.ts$|(${LAYERS.slice(0, index + 1).join('|')})/)` },
    ),
  ),
  forbid(
    'unlisted-folder',
    'A new folder of src/ needs a place in LAYERS, in test/release/imports.js.',
    { path: '^src/[^/]+/', pathNot: `^src/(${LAYERS.join('|')})/` },
    {},
  ),
];

const NO_CYCLES = [
  forbid(
    'value-cycle',
    'These files need each other at run time, so none can load first.',
    {},
    { circular: true },
  ),
];

/** Reads the source's imports, prints those that break a rule, and returns the modules. */
async function check(forbidden, { countsTypes }) {
  const { output } = await cruise(
    ['loops', 'src'],
    { validate: true, ruleSet: { forbidden }, tsPreCompilationDeps: countsTypes, exclude: EXCLUDED },
    undefined,
    { tsConfig: extractTSConfig('tsconfig.json') },
  );
  if (output.summary.error > 0) fail((await format(output, { outputType: 'err-long' })).output);
  return output.modules;
}

/** The groups of files that all reach each other. dependency-cruiser has no rule for their size. */
function circlesIn(modules) {
  const imports = new Map(modules.map(({ source, dependencies }) => [source, dependencies]));
  const reached = new Map();
  for (const file of imports.keys()) {
    const files = new Set([file]);
    for (const next of files) for (const { resolved } of imports.get(next) ?? []) files.add(resolved);
    reached.set(file, files);
  }
  const circles = new Map();
  for (const [file, files] of reached) {
    const circle = [...files].filter((other) => reached.get(other)?.has(file)).sort();
    circles.set(circle[0], circle);
  }
  return [...circles.values()];
}

function fail(message) {
  console.error(message);
  process.exitCode = 1;
}

await check(NO_CYCLES, { countsTypes: false });
for (const circle of circlesIn(await check(DIRECTION, { countsTypes: true }))) {
  if (circle.length <= MAX_CIRCLE) continue;
  const heading = `${circle.length} files import each other in a circle, counting types. The limit is ${MAX_CIRCLE}.`;
  fail([`  error large-circle: ${heading}`, ...circle].join('\n    '));
}
