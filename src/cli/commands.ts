// The commands: what each takes, and its help. Their code is loaded only when one is used.
import { show } from '../../loops/internal.js';
import { type Invocation, type Options, UsageError } from './arguments.js';

interface Command {
  /** The arguments as the help shows them. Those in brackets may be left out. */
  readonly words: string;
  readonly summary: string;
  readonly options: readonly (keyof typeof OPTION_HELP)[];
  /** Replaces the usual help of these options. */
  readonly help?: Partial<Record<keyof typeof OPTION_HELP, string>>;
  readonly examples: readonly string[];
  load(): Promise<(given: Invocation) => Promise<void> | void>;
}

const OPTION_HELP = {
  long: ['-l, --long', 'Show the schedules, as a wide terminal does anyway'],
  for: ['--for SPAN', 'How long, such as 2h (default: until unsuspend)'],
  reason: ['--reason TEXT', 'Why, for ls and the status page'],
  wait: ['--wait', 'Wait for the run to end, and exit with 1 if it fails'],
  grace: ['--grace SPAN', "What work in flight gets (default: the loop's own)"],
  header: ['-H, --header LINE', "A header, as 'Name: value'; may be repeated"],
  exec: ['--exec COMMAND', 'In place of ADDRESS: a child to start, with no shell'],
  zone: ['--zone ZONE', "An IANA time zone (default: the system's)"],
  dialect: ['--dialect NAME', 'Read it as unix (default), quartz, spring or aws does'],
  count: ['-n, --count N', 'How many slots (default: 5)'],
  after: ['--after TIME', 'Such as 2030-03-31 or a line of this output (default: now)'],
  json: ['--json', 'Print JSON'],
  timeout: ['--timeout SPAN', 'How long to wait for an answer (default: 30s; 0: no limit)'],
  ca: ['--ca FILE', 'For tls://, the authority to trust'],
  cert: ['--cert FILE', 'For tls://, a client certificate'],
  key: ['--key FILE', "For tls://, that certificate's key"],
} as const;

const REMOTE = ['json', 'timeout', 'ca', 'cert', 'key'] as const;
const SOCKET = 'unix:/run/app.sock';

function loopAction(
  name: 'pause' | 'resume' | 'run' | 'stop' | 'start' | 'unsuspend',
  summary: string,
  ...more: Command['options']
): Command {
  const load = async (): ReturnType<Command['load']> => (await import('./actions.js'))[name];
  return {
    words: 'ADDRESS NAME',
    summary,
    options: [...more, ...REMOTE],
    examples: [`${SOCKET} jobs/backup`],
    load,
  };
}

const COMMANDS: Readonly<Record<string, Command>> = {
  ls: {
    words: 'ADDRESS [NAME]',
    summary: 'List the loops, their runs and their errors',
    options: ['long', ...REMOTE],
    examples: [SOCKET, '7000 jobs --json'],
    load: async () => (await import('./actions.js')).ls,
  },
  watch: {
    words: 'ADDRESS [NAME]',
    summary: 'That list live; when piped, one event a line',
    options: REMOTE,
    examples: [SOCKET, `${SOCKET} | grep failed`],
    load: async () => (await import('./watch.js')).watch,
  },
  health: {
    words: 'ADDRESS',
    summary: 'Print the problems; exit 1 if unhealthy',
    options: REMOTE,
    examples: [SOCKET, '7000 --timeout 5s --json'],
    load: async () => (await import('./health.js')).health,
  },
  pause: loopAction('pause', 'Hold a loop until it is resumed'),
  resume: loopAction('resume', 'Lift a hold; a periodic loop runs at once'),
  suspend: {
    words: 'ADDRESS NAME',
    summary: 'Hold a loop across restarts and machines',
    options: ['for', 'reason', ...REMOTE],
    examples: [`${SOCKET} billing --for 2h --reason 'Bad rates'`],
    load: async () => (await import('./actions.js')).suspend,
  },
  unsuspend: loopAction('unsuspend', 'End a suspension'),
  run: loopAction('run', 'Run a loop now, off its schedule', 'wait'),
  stop: loopAction('stop', 'Stop a loop, and wait for that', 'grace'),
  start: loopAction('start', 'Start a loop that has stopped or failed'),
  signal: {
    words: 'ADDRESS NAME JSON',
    summary: 'Send a signal to a loop',
    options: REMOTE,
    examples: [`${SOCKET} mailer '{"to": "all"}'`],
    load: async () => (await import('./actions.js')).signal,
  },
  reschedule: {
    words: 'ADDRESS NAME SCHEDULE',
    summary: "Change a loop's cron expression or interval",
    options: ['zone', 'dialect', ...REMOTE],
    help: {
      zone: "An IANA time zone (default: the loop's)",
      dialect: "unix, quartz, spring or aws (default: the loop's)",
    },
    examples: [`${SOCKET} backup '0 4 * * *' --zone UTC`, `${SOCKET} poll 30s`],
    load: async () => (await import('./actions.js')).reschedule,
  },
  call: {
    words: 'ADDRESS CLASS [JSON]',
    summary: 'Send a request to a peer; - reads stdin',
    options: ['header', 'exec', ...REMOTE],
    examples: [
      `7000 Calc.add '[5, 7]'`,
      `--exec 'node worker.js' hash '"notes.txt"'`,
      `7000 resize - -H 'Content-Type: image/png' < in.png > out.png`,
    ],
    load: async () => (await import('./call.js')).call,
  },
  next: {
    words: 'EXPRESSION',
    summary: 'Print the next slots of a cron expression',
    options: ['zone', 'dialect', 'count', 'after', 'json'],
    examples: [`'0 9 * * MON-FRI' --zone Europe/Berlin`, `'30 2 * * *' --after 2030-03-29 --count 3`],
    load: async () => (await import('./next.js')).next,
  },
};

export function commandNamed(name: string): Command {
  if (Object.hasOwn(COMMANDS, name)) return COMMANDS[name]!;
  throw new UsageError(`There is no command ${show(name)}. Use one of: ${Object.keys(COMMANDS).join(', ')}`);
}

/** Throws unless the command takes these words and options. */
export function checkUsage(name: string, words: readonly string[], options: Options): void {
  const command = commandNamed(name);
  const unknown = Object.keys(options).find((option) => !command.options.some((own) => own === option));
  if (unknown) throw new UsageError(`${name} has no option --${unknown}. See loopwire ${name} --help.`);

  const form = options.exec === undefined ? command.words : command.words.replace('ADDRESS ', '');
  const wanted = form.split(' ');
  const usage = `Usage: loopwire ${name} ${options.exec === undefined ? '' : '--exec COMMAND '}${form}`;
  const missing = wanted.slice(words.length).find((word) => !word.startsWith('['));
  if (missing) throw new UsageError(`${missing} is missing. ${usage}`);
  if (words.length <= wanted.length) return;
  throw new UsageError(
    name === 'next' || name === 'reschedule'
      ? `Put the expression in quotes, or the shell splits it and turns * into file names: '0 9 * * *'. ${usage}`
      : `${show(words[wanted.length])} is one argument too many; quote anything with spaces in it. ${usage}`,
  );
}

/** The help of one command, or of all. */
export function helpFor(name: string | undefined): string {
  const rows = (pairs: readonly (readonly [string, string])[]): string => {
    const width = Math.max(...pairs.map(([left]) => left.length));
    return pairs.map(([left, right]) => `  ${left.padEnd(width)}  ${right}\n`).join('');
  };
  if (name !== undefined) {
    const { words, summary, options, help, examples } = commandNamed(name);
    return (
      `Usage: loopwire ${name} ${words} [OPTIONS]\n\n${summary}.\n\n` +
      `Options:\n${rows(options.map((option) => [OPTION_HELP[option][0], help?.[option] ?? OPTION_HELP[option][1]]))}\n` +
      `Examples:\n${examples.map((example) => `  loopwire ${name} ${example}\n`).join('')}`
    );
  }
  const commands = Object.entries(COMMANDS);
  return `Usage: loopwire COMMAND [OPTIONS]

See and control the loops of a running process that has a ControlServer.

${rows(commands.map(([name, { words, summary }]) => [`${name} ${words}`, summary]))}
ADDRESS is a socket's path, host:port, tls://host:port or a local port.
NAME is a loop's name, or group/name. A token is read from LOOPWIRE_TOKEN.
Every command takes --json and --help. --version prints the version.

Examples:
${['ls', 'pause', 'call', 'next'].map((name) => `  loopwire ${name} ${COMMANDS[name]!.examples[0]}\n`).join('')}`;
}
