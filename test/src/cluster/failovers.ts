import { assert, until } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { startRelay } from './servers/common.js';

const now = () => Number(process.hrtime.bigint() / 1_000_000n);

/**
 * Runs a SingletonLoop in three processes, and harms one leader after another: `faults` lists 'kill', 'stop',
 * 'freeze' and 'cut'. Asserts that leaders overlap only while one is frozen, and gives the milliseconds from
 * each fault to the next leader.
 */
export async function harmLeaders(server, faults, timing) {
  const add = async (relay) => {
    const run = runNode([
      fixture(import.meta.url, 'leader'),
      JSON.stringify({ ...server.address(relay), ...timing }),
    ]);
    const member = { run, relay, terms: () => termsOf(run), diedAt: undefined, frozen: [] };
    everyone.push(member);
    await run.printed(/started/);
    return member;
  };
  const everyone = [];
  const members = await Promise.all([0, 1, 2].map(async () => add(await startRelay(server.path))));
  const isLeader = (member) => member.terms().some(({ end }) => end === undefined);
  const takeovers = [];

  for (const [round, fault] of faults.entries()) {
    await until(() => members.some(isLeader), 'a leader');
    const leader = members.find(isLeader);
    const { child } = leader.run;
    const harmedAt = now();
    if (fault === 'cut') {
      leader.relay.isDown = true;
      leader.relay[round % 2 === 1 ? 'silence' : 'cut']();
    } else {
      child.kill({ kill: 'SIGKILL', stop: 'SIGTERM', freeze: 'SIGSTOP' }[fault]);
    }
    if (fault === 'kill') leader.diedAt = now();
    const heir = () => members.find((member) => member !== leader && isLeader(member));
    await until(heir, `a leader after a ${fault}`);
    takeovers.push(heir().terms().at(-1).begin - harmedAt);

    if (fault === 'freeze') {
      leader.frozen.push(harmedAt);
      child.kill('SIGCONT');
    }
    if (fault === 'kill' || fault === 'stop') {
      assert.equal(await leader.run.ended, fault === 'kill' ? 'SIGKILL' : 0);
      members[members.indexOf(leader)] = await add(leader.relay);
    } else {
      await until(() => !isLeader(leader), 'the old leader to stop');
      await leader.run.printed(/ERR_CLUSTER_LOCK_LOST/);
      leader.relay.cut();
      leader.relay.isDown = false;
    }
  }

  for (const { run } of members) run.child.kill('SIGTERM');
  for (const { run } of members) assert.deepEqual([await run.ended, run.stderr], [0, '']);
  // A term counts as over when its process is killed or frozen.
  const terms = everyone
    .flatMap(({ terms, diedAt, frozen }) =>
      terms().map(({ begin, end = diedAt }) => ({
        begin,
        end: frozen.find((at) => at >= begin && at <= end) ?? end,
      })),
    )
    .sort((a, b) => a.begin - b.begin);
  assert.ok(terms.length > faults.length);
  terms
    .slice(1)
    .forEach(({ begin }, index) => assert.ok(begin >= terms[index].end, 'Two leaders overlapped'));
  return takeovers;
}

function termsOf({ stdout }) {
  const terms = [];
  for (const line of stdout.split('\n').slice(0, -1)) {
    const { type, at } = JSON.parse(line);
    if (type === 'begin') terms.push({ begin: at });
    if (type === 'end') terms.at(-1).end = at;
  }
  return terms;
}
