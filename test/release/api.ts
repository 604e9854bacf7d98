// Compares the public declarations with test/api/loopwire.d.ts, or with --update rewrites that file.
// Also fails if an export has no doc comment, or anything public mentions `any`.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { spawnSync } from 'node:child_process';
import ts from 'typescript';

const SNAPSHOT = 'test/api/loopwire.d.ts';
const entries = Object.entries<any>(JSON.parse(readFileSync('package.json', 'utf8')).exports)
  .filter(([, { types }]) => types)
  .map(([path, { types }]) => [`loopwire${path.slice(1)}`, types]);
const program = ts.createProgram(
  entries.map(([, file]) => file),
  { module: ts.ModuleKind.NodeNext, types: ['node'] },
);
const checker = program.getTypeChecker();
const printer = ts.createPrinter({ removeComments: true });
const declarations = new Map<ts.Node, string>();
const faults = new Set<string>();

const resolved = (symbol) =>
  symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;

/** Adds a declaration of ours and all that it refers to, exported or not: users depend on those shapes too. */
function collect(symbol) {
  for (let node of resolved(symbol).declarations ?? []) {
    if (ts.isVariableDeclaration(node)) node = node.parent.parent;
    const file = node.getSourceFile();
    if (node.parent !== file || file.fileName.includes('node_modules') || declarations.has(node)) continue;
    const text = printer
      .printNode(ts.EmitHint.Unspecified, node, file)
      .replace(/^export /, '')
      .replace(/^ *#private;\n/m, '');
    declarations.set(node, text);
    const visit = (child) => {
      if (child.kind === ts.SyntaxKind.AnyKeyword) faults.add(`${symbol.name} mentions any`);
      const used = ts.isIdentifier(child) && checker.getSymbolAtLocation(child);
      if (used) collect(used);
      child.forEachChild(visit);
    };
    node.forEachChild(visit);
  }
}

const lists = entries.map(([name, file]) => {
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
  for (const symbol of exported) {
    if (resolved(symbol).getDocumentationComment(checker).length === 0)
      faults.add(`${symbol.name} has no doc comment`);
    collect(symbol);
  }
  return [`// ${name} exports`, ...exported.map((symbol) => `//   ${symbol.name}`).sort()].join('\n');
});
const nameOf = (text) => /(?:class|interface|type|function|const) (\w+)/.exec(text)[1];
const sorted = [...declarations.values()].sort((a, b) => nameOf(a).localeCompare(nameOf(b), 'en'));
const snapshot = `// Written by \`npm run check:api -- --update\`.\n\n${[...lists, ...sorted].join('\n\n')}\n`;

if (process.argv.includes('--update')) {
  mkdirSync('test/api', { recursive: true });
  writeFileSync(SNAPSHOT, snapshot);
} else if (readFileSync(SNAPSHOT, 'utf8') !== snapshot) {
  spawnSync('diff', ['-u', SNAPSHOT, '-'], { input: snapshot, stdio: ['pipe', 'inherit', 'inherit'] });
  faults.add('The public declarations have changed. If that is meant, run: npm run check:api -- --update');
}
console.log(
  faults.size > 0 ? [...faults].join('\n') : `${sorted.length} public declarations match ${SNAPSHOT}`,
);
process.exitCode = faults.size > 0 ? 1 : 0;
