// The status page and its data.
import { checkHealth, type Loop } from '../../../loops/index.js';
import { CLOCK, show } from '../../../loops/internal.js';
import { describe, describeProblem, isoOf, refreshChildren, refreshClusters } from '../describe.js';
import type { History } from '../history.js';
import { jsonReply, reply, type Reply, textReply } from '../reply.js';
import { type Place, placesOf } from '../tree.js';
import { MARKUP } from './markup.js';
import { SCRIPT } from './script.js';
import { STYLE } from './style.js';

/** The page is the same for every tree: names and errors reach it only as data, which its script sets as text. */
export function pageReply(): Reply {
  const { createHash } = process.getBuiltinModule('node:crypto');
  const hash = (source: string): string => `'sha256-${createHash('sha256').update(source).digest('base64')}'`;
  const policy = [
    "default-src 'none'",
    `script-src ${hash(SCRIPT)}`,
    `style-src ${hash(STYLE)}`,
    "connect-src 'self'",
    // The page's icon is an empty data URL, or browsers would ask the server for one.
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ];
  const headers = { 'content-security-policy': policy.join('; '), 'referrer-policy': 'no-referrer' };
  return reply(200, 'text/html', MARKUP, headers);
}

/** The page asks for one part of a large tree at a time, so that an open page costs the process little. */
export async function dataReply(root: Loop, history: History, query: URLSearchParams): Promise<Reply> {
  for (const name of ['offset', 'limit']) {
    const value = query.get(name);
    if (value !== null && !/^\d+$/.test(value))
      return textReply(400, `The ${name} must be a whole number, not ${show(value)}.`);
  }
  const offset = Number(query.get('offset') ?? 0);
  const limit = Number(query.get('limit') ?? Infinity);
  await refreshChildren(placesOf(root));
  const nodes = placesOf(root);
  const matches = filterNodes(nodes, query.get('filter') ?? '');
  const shown = matches.slice(offset, offset + limit);
  await refreshClusters(shown);
  const { live, ready, problems } = checkHealth(root);
  return jsonReply(200, {
    name: root.toString(),
    now: isoOf(root[CLOCK].now()),
    live,
    ready,
    counts: { loops: nodes.length, matches: matches.length, problems: problems.length },
    problems: problems.slice(0, limit).map(describeProblem),
    loops: shown.map((node) => ({
      ...describe(node),
      recent: history.marksOf(node).map((mark) => ({ ...mark, at: isoOf(mark.at) })),
    })),
  });
}

/** The loops whose path contains the text, in either case, and the groups above them. */
function filterNodes(nodes: readonly Place[], text: string): readonly Place[] {
  const fold = (name: string): string => name.normalize().toLowerCase();
  const wanted = fold(text.trim());
  if (wanted === '') return nodes;
  const kept = new Set<Place>();
  for (const match of nodes.filter(({ path }) => fold(path).includes(wanted)))
    for (let node: Place | undefined = match; node; node = node.parent) kept.add(node);
  return nodes.filter((node) => kept.has(node));
}
