import { type Loop, timeout } from '../../loops/index.js';
import { announceReadiness, type ChildFinding, noop } from '../../loops/internal.js';
import type { Action, LoopInfo, Result } from '../control/api.js';
import type { ChildTree } from '../control/child-tree.js';
import { requestInPool } from '../pool/pool-call.js';
import { makeRequest } from '../session/sending/request.js';
import type { IpcSession } from '../session/session.js';
import type { RequestOptions } from '../session/types.js';
import type { ChildRoute } from './child-route.js';
import type { Report, ToChild, ToParent } from './protocol.js';

/** How long a listing waits for a child. It leaves a child time to wait for its own children and clusters. */
const ANSWER_MS = 1200;

/** What is so of any loop that has ended. */
const ENDED: Partial<LoopInfo> = {
  held: false,
  nextRun: null,
  pid: null,
  starting: undefined,
  role: undefined,
  steps: undefined,
  queued: undefined,
  silent: undefined,
};

/** The parent's copy of a child's tree, over all the processes of one ChildLoop. */
export class Mirror implements ChildTree {
  readonly #owner: Loop;
  readonly #calls: ChildRoute;
  /** The latest description of each loop, by its path. */
  #loops = new Map<string, LoopInfo>();
  /** The paths of the loops that make up the tree, in its order. */
  #paths: readonly string[] = [];
  /** The latest refresh, until the child has answered it. So one that is blocked is asked, and waited for, only once. */
  #refresh: Promise<void> | undefined;
  /** The session with the child, while its tree is up. */
  session: IpcSession<ToChild, ToParent> | undefined;
  pid: number | undefined;
  holds: readonly string[] = [];
  isReady = false;
  isSilent = false;
  problems: readonly ChildFinding[] = [];

  constructor(owner: Loop, treeCalls: ChildRoute) {
    this.#owner = owner;
    this.#calls = treeCalls;
  }

  get isUp(): boolean {
    return this.session !== undefined;
  }

  get loops(): readonly LoopInfo[] {
    return this.#paths.map((path) => this.#loops.get(path)!);
  }

  apply({ health, paths, changed = [] }: Report): void {
    const resumed = new Set<string>();
    for (const loop of changed) {
      const goesOn = loop.state === 'running' || loop.state === 'paused';
      if (this.#loops.get(loop.path)?.held && !loop.held && goesOn) resumed.add(loop.path);
      this.#loops.set(loop.path, loop);
    }
    if (resumed.size > 0) this.holds = this.holds.filter((path) => !resumed.has(path));
    if (paths) {
      this.#paths = paths;
      this.#loops = new Map(this.loops.map((loop) => [loop.path, loop]));
    }
    if (!health) return;
    const wasReady = this.isReady;
    ({ isReady: this.isReady, problems: this.problems } = health);
    if (this.isReady !== wasReady) announceReadiness(this.#owner);
  }

  /** The process has gone. Its loops stay in the list, as those of a group that has ended do. */
  noteExit(hasFailed: boolean): void {
    this.session = this.pid = this.#refresh = undefined;
    this.isReady = this.isSilent = false;
    this.problems = [];
    for (const loop of this.#loops.values()) {
      const wasRunning = !['idle', 'stopped', 'failed'].includes(loop.state);
      const ended = loop.depth === 0 && hasFailed ? 'failed' : 'stopped';
      this.#loops.set(loop.path, { ...loop, ...ENDED, state: wasRunning ? ended : loop.state });
    }
  }

  async refresh(): Promise<void> {
    if (!this.session) return;
    await (this.#refresh ??= this.#askForNews(this.session));
  }

  async act(action: Action, options: RequestOptions): Promise<Result> {
    const [method, path] = action;
    const result = (await makeRequest('act', action, options, this.#calls, requestInPool)) as Result;
    // Only the command's holds outlast the process. Whatever would have ended the program's own dies with it.
    if (method === 'pause') this.holds = [...new Set([...this.holds, path])];
    else if (method === 'resume' || method === 'stop')
      this.holds = this.holds.filter((held) => held !== path && !held.startsWith(`${path}/`));
    return result;
  }

  #askForNews(session: IpcSession<ToChild, ToParent>): Promise<void> {
    const answer = session.request('refresh').catch(noop);
    void answer.then(() => {
      this.#refresh = undefined;
      this.isSilent = false;
    });
    return timeout(answer, ANSWER_MS).catch(() => {
      this.isSilent = true;
    });
  }
}
