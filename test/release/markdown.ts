import { readFileSync } from 'node:fs';

/** The fenced blocks of one language in a Markdown file, with the line on which each begins. */
export function codeBlocks(file, language) {
  const text = readFileSync(file, 'utf8');
  return [...text.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\`$`, 'gm'))].map((match) => ({
    code: match[1],
    line: text.slice(0, match.index).split('\n').length,
  }));
}
