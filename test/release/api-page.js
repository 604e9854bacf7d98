// Checks that docs/api.md lists the built declarations as TypeDoc reads them, or with --update writes it anew.
import { readFileSync, writeFileSync } from 'node:fs';
import process from 'node:process';
import { format, resolveConfig } from 'prettier';
import { Application, ReflectionKind } from 'typedoc';

const PAGE = 'docs/api.md';

/** The sections of the manual, each with the names that it teaches. An options type goes with its class. */
const TOPICS = {
  Loops: {
    'loops.md#periodicloop': /^PeriodicLoop$/,
    'loops.md#genericloop': /^GenericLoop$/,
    'loops.md#writing-a-subclass': /^((Resumable)?(Signal)?Loop|graceEnded)$/,
    'loops.md#runs-in-a-subclass': /^performRun$/i,
    'loops.md#callback-loops':
      /^(CallbackLoop|LoopCallback|Run|Retry|RetryLater|interceptRuns|RunInterceptor)$/,
    'loops.md#states': /^LoopState$/,
    'loops.md#stopping': /^Stop$/,
    'loops.md#events-and-errors': /^Loop(Event|Status)$/,
  },
  'Time and cancellation': {
    'loops.md#spans': /^Span$/,
    'loops.md#cancellations':
      /Cancellation|^(all|any|race|some|settle|delay|timeout|Members?|Signal|Timing)$/,
  },
  'An application': {
    'application.md#groups': /^LoopGroup$/,
    'application.md#restart': /^Restart$/,
    'application.md#readiness': /^whenReady$/,
    'application.md#resourceloop': /^ResourceLoop$/,
    'application.md#serverloop': /^Server(Loop|Address)$/,
    'application.md#processloop': /^ProcessLoop$/,
    'application.md#loopset': /^LoopSet$/,
    'deployment.md#shutdown': /Shutdown/,
  },
  Schedules: {
    'schedules.md': /^Cron/,
    'schedules.md#missed-slots': /^MissedPolicy$/,
    'schedules.md#stores': /^(fileStore|LoopStore|LoopRecord)/,
    'schedules.md#steps': /^(step|StepProgress)$/,
    'schedules.md#suspending-a-loop': /^(suspend|unsuspend|forget)$/i,
    'schedules.md#running-once': /^OneTimeLoop$/,
    'cluster.md#each-slot-in-one-process': /Cluster$/,
    'cluster.md#one-leader': /^SingletonLoop$/,
  },
  Workers: {
    'workers.md#pools': /^WorkerPool$/,
    'workers.md#loops-in-a-child': /^ChildLoop$/,
    'workers.md#one-child': /^(ChildLoop|ProcessSession|StdioSession|SessionOutput)$/,
  },
  Messages: {
    'messages.md': /^(IpcPeer|IpcSession|Session|Message)$/,
    'messages.md#sending': /^(Request|Notify|SendResult|HeadersInput|MessageHeaders)$/,
    'messages.md#values': /Serializer$/,
    'messages.md#types': /^(AnyApi|MessageClass|LogMessage)$/,
    'messages.md#handling': /^(HandlerContext|ReceivedMessage)$/,
    'messages.md#holding-and-closing': /^SessionEnd$/,
    'messages.md#sockets': /^(Address|Connect|Listen|Listener)$/,
    'messages.md#dead-connections': /^Heartbeat$/,
    'messages.md#other-transports': /Framing$|^(Fifo|StreamSession|Message(Pipe|Reader|Writer|Stream))/,
    'errors.md#limits': /^Limits$/,
  },
  Services: {
    'messages.md#services':
      /^Rpc|Service|(Call|Exceeded)Error$|^(Interceptor|Proxy|Redirect|Register|ServedCall)$/,
  },
  Monitoring: {
    'monitoring.md#health': /Health|^ProblemKind$/,
    'monitoring.md#probes-and-the-status-page': /^statusHandler$/i,
    'monitoring.md#the-command': /^(ControlServer|pathOf)$/,
    'monitoring.md#opentelemetry': /^enableTelemetry$/,
  },
  Tests: {
    'toolchains.md#testing-your-loops': /^OutputBuffer$/,
    'toolchains.md#virtual-time': /^(VirtualClock|Clock|Timer)$/,
    'toolchains.md#handlers': /SessionPair$/,
  },
  Errors: {
    'errors.md#errors': /^(Loopwire|Cancelled|Timeout|Composite|Protocol|Remote|SessionClosed)Error$/,
  },
};

const KINDS = new Map([
  [ReflectionKind.Class, 'class'],
  [ReflectionKind.Function, 'function'],
  [ReflectionKind.Variable, 'constant'],
]);

/** Each export once, with the first entry that has it. */
async function readExports() {
  const entries = Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).exports)
    .filter(([, { types }]) => types)
    .map(([path, { types }]) => ({ entry: `loopwire${path.slice(1)}`, file: types }));
  const files = entries.map(({ file }) => file);
  const compilerOptions = { module: 'nodenext', types: ['node'], skipLibCheck: true };
  const tsconfig = 'dist/api-page.tsconfig.json';
  writeFileSync(tsconfig, JSON.stringify({ compilerOptions, files: files.map((file) => `../${file}`) }));
  const typedoc = await Application.bootstrap({
    entryPoints: files,
    tsconfig,
    disableSources: true,
    readme: 'none',
    sortEntryPoints: false,
  });
  const modules = (await typedoc.convert()).children;
  return modules.flatMap(({ children }, index) =>
    children
      .filter((child) => !child.isReference())
      .map(({ name, kind, comment, signatures }) => ({
        name,
        kind: KINDS.get(kind) ?? 'type',
        entry: entries[index].entry,
        summary: firstSentence(comment ?? signatures[0].comment),
      })),
  );
}

function firstSentence(comment) {
  const text = comment.summary.map((part) => part.text).join('');
  return text.replace(/\s+/g, ' ').split(/(?<=\.) (?=[A-Z`])/)[0];
}

function lineOf({ name, kind, entry, summary }, link) {
  const from = entry === 'loopwire' ? '' : `, in \`${entry}\``;
  return `- [\`${name}\`](${link}) (${kind}${from}): ${summary}`;
}

const unplaced = new Set(await readExports());
const sections = Object.entries(TOPICS).map(([title, links]) => {
  const rows = Object.entries(links).flatMap(([link, pattern]) => {
    const taught = [...unplaced].filter(({ name }) => pattern.test(name.replace(/Options$/, '')));
    for (const exported of taught) unplaced.delete(exported);
    return taught.map((exported) => ({ isType: exported.kind === 'type', line: lineOf(exported, link) }));
  });
  const typesLast = rows.toSorted((a, b) => a.isType - b.isType);
  return `## ${title}\n\n${typesLast.map(({ line }) => line).join('\n')}`;
});
if (unplaced.size > 0) {
  const names = [...unplaced].map(({ name }) => name).join(', ');
  throw new Error(`Add to TOPICS the section of the manual that teaches ${names}.`);
}

const text = `# API

<!-- Written by \`npm run docs:api\`. -->

This page lists every export, and each name links to the section that teaches it. Import it from \`loopwire\` unless its
line names another entry. Your editor shows its whole doc comment, with the options, limits and examples.

${sections.join('\n\n')}
`;
const page = await format(text, { ...(await resolveConfig(PAGE)), filepath: PAGE });

if (process.argv.includes('--update')) writeFileSync(PAGE, page);
else if (readFileSync(PAGE, 'utf8') !== page)
  throw new Error(`${PAGE} is out of date. Run: npm run docs:api`);
