// Runs a command, presses Ctrl-C once it has printed a text, and passes on its output and its exit code.
import { spawn } from 'node:child_process';

const [text, command, ...args] = process.argv.slice(2);
const child = spawn(command, args, {
  stdio: ['ignore', 'pipe', 'inherit'],
  timeout: 60_000,
  killSignal: 'SIGKILL',
});
let printed = '';
child.stdout.setEncoding('utf8').on('data', (more) => {
  process.stdout.write(more);
  printed += more;
  if (!child.killed && printed.includes(text)) child.kill('SIGINT');
});
child.on('close', (code) => (process.exitCode = code ?? 1));
