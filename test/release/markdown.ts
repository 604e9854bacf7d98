import { readFileSync } from 'node:fs';

function blocksIn(text, language) {
  return [...text.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\`$`, 'gm'))].map((match) => ({
    code: match[1],
    line: text.slice(0, match.index).split('\n').length,
  }));
}

/** The fenced blocks of one language in a Markdown file, with the line on which each begins. */
export const codeBlocks = (file, language) => blocksIn(readFileSync(file, 'utf8'), language);

/** The same for the `ts` blocks in the doc comments of a source file. */
export const exampleBlocks = (file) => blocksIn(readFileSync(file, 'utf8').replace(/^ *\* ?/gm, ''), 'ts');
