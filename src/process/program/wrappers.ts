import { basename } from 'node:path';

const SHELL = /^-?(a|ba|da|k|mk|z|c|tc|fi)?sh$/;
/** They are seen by their own name or by that of their script, as in `node /usr/lib/yarn/yarn-4.1.0.cjs`. */
const SCRIPT_RUNNER = /^(npm|npx|pnpm|pnpx|yarn|yarnpkg|corepack)(-cli|-[\d.]+)?(\.[cm]?js)?$/;

/**
 * Whether a command line is that of a shell or a runner of npm scripts. These may keep a signal from the program that
 * they wait for. Any other program is trusted to end its own children, since it may need them until then.
 */
export function isWrapper(commandLine: string): boolean {
  const [program = '', ...args] = commandLine.split(' ').map((word) => basename(word));
  const [first = ''] = args;
  if (program === 'busybox') return SHELL.test(first);
  if (/^node(js)?$/.test(program)) return SCRIPT_RUNNER.test(first) || /^--run(=|$)/.test(first);
  return SHELL.test(program) || SCRIPT_RUNNER.test(program);
}
