// What the system says of other processes: from /proc on Linux, where `ps` may be missing, and from `ps` elsewhere.
import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';

/** A process and its relatives. A zombie has died, and only waits to be reaped. */
export interface ProcessEntry {
  readonly pid: number;
  readonly parent: number;
  readonly group: number;
  readonly isZombie: boolean;
}

const HAS_PROC = process.platform === 'linux';

let recent: { readonly entries: readonly ProcessEntry[]; readonly validUntil: number } | undefined;

/** The ids of the living processes in a group. It is empty where the system does not say. */
export function livingMembersOf(group: number): number[] {
  // A list is used again for as long as it took to make, so that many programs which stop at once share it.
  if (!recent || performance.now() > recent.validUntil) {
    const began = performance.now();
    const entries = HAS_PROC ? listFromProc() : listFromPs();
    const tookMs = performance.now() - began;
    recent = { entries, validUntil: performance.now() + tookMs };
  }
  return recent.entries.filter((entry) => entry.group === group && !entry.isZombie).map(({ pid }) => pid);
}

/** What a process runs now, with its arguments. That is no longer what it was started as, after an `exec`. */
export function commandLineOf(pid: number): string {
  const line = HAS_PROC
    ? readProc(`${pid}/cmdline`).replaceAll('\0', ' ')
    : ps('-o', 'args=', '-p', `${pid}`);
  return line.trim();
}

/** On Linux, a process with the leader of its session. For one that has gone, the numbers are NaN. */
export function entryOf(pid: number): ProcessEntry & { readonly sessionLeader: number } {
  const stat = readProc(`${pid}/stat`);
  // The fields follow the command's name, which is in parentheses and may hold any character.
  const [state, parent, group, sessionLeader] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  return {
    pid,
    parent: Number(parent),
    group: Number(group),
    sessionLeader: Number(sessionLeader),
    isZombie: state === 'Z',
  };
}

function listFromProc(): ProcessEntry[] {
  try {
    return readdirSync('/proc').map(Number).filter(Number.isInteger).map(entryOf);
  } catch {
    return [];
  }
}

function listFromPs(): ProcessEntry[] {
  const lines = ps('-A', '-o', 'pid=', '-o', 'ppid=', '-o', 'pgid=', '-o', 'state=').split('\n');
  return lines.map((line) => {
    const [pid, parent, group, state = ''] = line.trim().split(/\s+/);
    return { pid: Number(pid), parent: Number(parent), group: Number(group), isZombie: state[0] === 'Z' };
  });
}

function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, 'utf8');
  } catch {
    // The process has gone, or may not be looked at.
    return '';
  }
}

function ps(...args: string[]): string {
  if (process.platform === 'win32') return '';
  return spawnSync('ps', args, { encoding: 'utf8', timeout: 1000 }).stdout ?? '';
}
