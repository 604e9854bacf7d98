// INTERRUPTIONS sets how often the job is interrupted on each store, and SEED varies the moments.
import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { TIMING } from '../../src/cluster/servers/common.js';
import { clusterSuite } from '../../src/cluster/setup.js';
import { assert, suite, tempDir, until } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';

const INTERRUPTIONS = Number(process.env.INTERRUPTIONS ?? 12);
/** So many stay well inside a test's time limit. */
const BATCH = 20;
const STEPS = 50;
const PAGES = 10;

/** The processes that run fixtures/job.ts on one store, and their log. */
function createTeam(storage) {
  const file = join(tempDir(), 'log');
  const members = new Map<number, ReturnType<typeof runNode>>();
  const entries = [];
  const note = (type, pid) => appendFileSync(file, `${JSON.stringify({ type, pid })}\n`);
  const read = () => {
    const lines = readFileSync(file, 'utf8').split('\n').slice(entries.length, -1);
    entries.push(...lines.map((line) => JSON.parse(line)));
    return entries;
  };
  const latest = (type, pid = undefined) =>
    read().findLast((entry) => entry.type === type && (pid === undefined || entry.pid === pid));
  const count = (type) => read().filter((entry) => entry.type === type).length;
  const tell = (pid, command) => members.get(pid).child.stdin.write(`${command}\n`);
  note('created', process.pid);
  return {
    read,
    latest,
    count,
    note,
    tell,
    pids: () => [...members.keys()],
    isHeld: (pid) => latest('state', pid)?.state === 'held',
    /** Resolves once the log has that many more entries of a type. */
    more(type, number = 1) {
      const wanted = count(type) + number;
      return until(() => count(type) >= wanted, `${number} more of "${type}"`);
    },
    async add() {
      const member = runNode([fixture(import.meta.url, 'job'), JSON.stringify({ file, ...storage })]);
      members.set(member.child.pid, member);
      await until(() => member.isOver || latest('state', member.child.pid));
      assert.equal(member.stderr, '');
      return member.child.pid;
    },
    async kill(pid) {
      const { child, ended } = members.get(pid);
      child.kill('SIGKILL');
      assert.equal(await ended, 'SIGKILL');
      members.delete(pid);
      note('killed', pid);
    },
    async stop(pid) {
      const member = members.get(pid);
      tell(pid, 'stop');
      assert.deepEqual([await member.ended, member.stderr], [0, '']);
      members.delete(pid);
    },
  };
}

/** Each is done to the process that has the slot. */
const interruptions = {
  async kill(team, pid) {
    await team.kill(pid);
    await team.add();
  },
  async stop(team, pid) {
    await team.stop(pid);
    await team.add();
  },
  async hold(team, pid) {
    team.tell(pid, 'hold');
    await until(() => team.isHeld(pid));
    await sleep(50);
    team.tell(pid, 'resume');
    await until(() => !team.isHeld(pid));
  },
  /** Any process may ask for it. It holds them all, and the one that follows a killed one. */
  async suspend(team, pid, random) {
    const asker = team.pids()[random(team.pids().length)];
    const suspended = team.more('suspended');
    team.tell(asker, 'suspend');
    await suspended;
    await until(() => team.pids().every(team.isHeld));
    const works = team.count('work');
    await team.kill(asker);
    const heir = await team.add();
    await until(() => team.isHeld(heir));
    await sleep(300);
    assert.deepEqual([team.count('work'), team.pids().every(team.isHeld)], [works, true]);
    team.tell(heir, 'unsuspend');
    await until(() => !team.pids().some(team.isHeld));
  },
};

async function interrupt(storage, processes, times, seed) {
  const random = (below) => (seed = (seed * 48_271) % 2_147_483_647) % below;
  const kinds = ['kill', 'stop', 'hold', 'kill', 'stop', 'hold', 'suspend'];
  const team = createTeam(storage);
  await Promise.all(Array.from({ length: processes }, team.add));
  for (let time = 0; time < times; time++) {
    await team.more('work', 1 + random(STEPS / 2));
    await sleep(random(8));
    await interruptions[kinds[time % kinds.length]](team, team.latest('work').pid, random);
  }
  await team.more('finish');
  await Promise.all(team.pids().map(team.stop));

  const log = team.read();
  const slots = [...new Set(log.flatMap(({ slot }) => slot ?? []))];
  const faults = log.filter(({ type, outcome }) => type === 'error' || outcome === 'failed');
  assert.deepEqual(faults, []);
  assertNothingBeginsAfterBlock(log);
  for (const slot of slots) assertSlot(log, slot, slots);
  assert.ok(team.count('begin') > slots.length + times / 4, 'Too few interruptions came in mid-job');
}

function assertNothingBeginsAfterBlock(log) {
  const blocked = new Set();
  for (const entry of log) {
    if (entry.type === 'hold' || entry.type === 'stop') blocked.add(entry.pid);
    if (entry.type === 'resume') blocked.delete(entry.pid);
    if (entry.type === 'work') assert.ok(!blocked.has(entry.pid), `It began: ${JSON.stringify(entry)}`);
  }
}

function assertSlot(log, slot, slots) {
  /** The latest work on each step and page. */
  const [works, pages] = [new Map(), new Map()];
  const [recorded, killed] = [new Set(), new Set()];
  let [savedPage, isFinished] = [0, false];
  for (const entry of log) {
    const { type, pid, number, page } = entry;
    const check = (isRight, fault) => assert.ok(isRight, `${fault}: ${JSON.stringify(entry)}`);
    const checkRepeat = (earlier) => check(!earlier || killed.has(earlier.pid), 'It ran again with no crash');
    if (type === 'killed') killed.add(pid);
    if (slots.indexOf(entry.slot) > slots.indexOf(slot)) check(isFinished, `It overtook the slot ${slot}`);
    if (entry.slot !== slot) continue;

    if (type === 'work') {
      const earlier = works.get(number);
      const isCursorStep = number === STEPS / 2;
      check(!recorded.has(number), 'A step that was recorded ran again');
      if (!isCursorStep) checkRepeat(earlier);
      works.set(number, entry);
    } else if (type === 'result') {
      check(entry.id === works.get(number)?.id, "It is not the result of this slot's latest work");
      recorded.add(number);
    } else if (type === 'page') {
      check(entry.cursorSlot === slot, "It has another slot's cursor");
      check(page > savedPage, 'A page that was saved was read again');
      check(page === 1 || pages.has(page - 1), 'A page was skipped');
      checkRepeat(pages.get(page));
      pages.set(page, entry);
    } else if (type === 'saved') {
      savedPage = page;
    } else if (type === 'finish') {
      check(recorded.size === STEPS && pages.size === PAGES, 'A step or a page was skipped');
      isFinished = true;
    }
  }
}

const onFiles = suite('steps on the file store, interrupted');
const onServers = clusterSuite('steps in a cluster of three, interrupted');
for (let done = 0; done < INTERRUPTIONS; done += BATCH) {
  const title = `no recorded step runs again, none is skipped, and slots share none (from ${done + 1})`;
  const times = Math.min(BATCH, INTERRUPTIONS - done);
  const seed = Number(process.env.SEED ?? 1) * 1000 + done;
  onFiles(title, () => interrupt({ directory: tempDir() }, 1, times, seed));
  onServers(title, async (start) =>
    interrupt({ cluster: { ...(await start()).address(), ...TIMING } }, 3, times, seed),
  );
}

onFiles.run();
onServers.run();
