// Type-checks the samples of the docs, the source's examples and the type tests, as a user's strict project would.
// Checks that links lead somewhere, that every error code is listed and that a test runs each recipe.
import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { codeBlocks, exampleBlocks } from './markdown.js';

const FOLDER = 'dist/samples';
const pages = [
  'README.md',
  ...readdirSync('docs', { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith('.md'))
    .map((name) => join('docs', name)),
];
const read = (file) => readFileSync(file, 'utf8');
const typeScriptIn = (top) =>
  readdirSync(top, { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.ts'))
    .map((file) => join(top, file));
const sources = ['loops', 'src'].flatMap(typeScriptIn);
const faults = [];

rmSync(FOLDER, { recursive: true, force: true });
mkdirSync(FOLDER, { recursive: true });
cpSync('test/types', FOLDER, { recursive: true });
let samples = 0;

/** Saves a sample as a module, padded so that the compiler's line numbers are those of its file. */
function addSample(file, { code, line }) {
  writeFileSync(join(FOLDER, `${basename(file)}.${++samples}.ts`), `${'\n'.repeat(line)}${code}export {};\n`);
}

for (const file of sources) {
  const blocks = exampleBlocks(file);
  for (const block of blocks) addSample(file, block);
  if (blocks.length < (read(file).match(/\* @example\b/g) ?? []).length)
    faults.push(`${file}: an @example has no ts block`);
}
for (const page of pages) {
  for (const block of [...codeBlocks(page, 'ts'), ...codeBlocks(page, 'js')]) addSample(page, block);
  for (const [, target, anchor] of read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)) {
    const file = target ? join(dirname(page), target) : page;
    const anchors = () =>
      read(file)
        .match(/(?<=^#+ ).*/gm)
        .map((title) =>
          title
            .toLowerCase()
            .replace(/[^\w\s-]/g, '')
            .replaceAll(' ', '-'),
        );
    if (!existsSync(file) || (anchor && !anchors().includes(anchor)))
      faults.push(`${page}: no ${target}#${anchor ?? ''}`);
  }
}
const compilerOptions = {
  strict: true,
  noEmit: true,
  target: 'es2022',
  module: 'nodenext',
  types: ['node'],
  skipLibCheck: true,
};
writeFileSync(join(FOLDER, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
const tsc = spawnSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', FOLDER], {
  stdio: 'inherit',
});
if (tsc.status !== 0) faults.push('The samples or the type tests do not compile.');

// Codes that Node raises, and a prefix, which the source only compares with.
const NODE_CODES = /^ERR_((BUFFER|STREAM|MODULE|PARSE_ARGS|SSL|TLS_CERT)_|INVALID_(URL)?$|ACCESS_DENIED$)/;
const codes = sources.flatMap((file) => read(file).match(/(?<=')ERR_[A-Z_]+(?=')/g) ?? []);
for (const code of new Set(codes)) {
  if (!NODE_CODES.test(code) && !read('docs/errors.md').includes(`\`${code}\``))
    faults.push(`docs/errors.md lacks ${code}`);
}

const tests = typeScriptIn('test').map(read).join('');
for (const section of read('docs/recipes.md').split(/^##+ /m).slice(1)) {
  const [title] = section.split('\n');
  const hasSample = /^```[jt]s$/m.test(section);
  if (hasSample && !tests.includes(`'${title}'`)) faults.push(`No test runs the recipe '${title}'`);
}

console.log(
  faults.length > 0
    ? faults.join('\n')
    : `${samples} samples compile, and the links of ${pages.length} pages hold`,
);
process.exitCode = faults.length > 0 ? 1 : 0;
