/** The page's script. It builds elements and sets their text, and never parses anything as HTML. */
export const SCRIPT = String.raw`
const PAGE_SIZE = 200;
const MAX_STEPS = 10;
const REFRESH_MS = 2000;
const ANSWER_MS = 5000;
const TONES = {
  running: 'good', leader: 'good', starting: 'warn', held: 'warn', queued: 'warn', stopping: 'warn', failed: 'bad',
  stuck: 'bad', slow: 'warn', failing: 'warn', restarting: 'warn', disconnected: 'warn',
};
const UNITS = [['d', 86400000], ['h', 3600000], ['m', 60000], ['s', 1000]];
const timeFormat = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium', timeStyle: 'medium' });

const byId = (id) => document.getElementById(id);
const table = document.querySelector('table');
const showTime = (time) => timeFormat.format(new Date(time));
const showCount = (count, noun) => count.toLocaleString() + ' ' + noun + (count === 1 ? '' : 's');
let offset = 0;
let timer;
let latestRequest;

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

// Direction marks in a name could reorder the text around it, so they are spelled out.
function plain(text) {
  const spell = (character) => '\\u' + character.charCodeAt(0).toString(16).padStart(4, '0');
  return text.replace(/[\0-\x08\x0e-\x1f\x7f\u202a-\u202e\u2066-\u2069]/g, spell);
}

function showSpan(ms) {
  const [unit, size] = UNITS.find(([, size]) => Math.round(ms) >= size) ?? ['ms', 1];
  const amount = ms / size;
  return (amount < 10 ? Math.round(amount * 10) / 10 : Math.round(amount)) + unit;
}

// Distances are measured on the server's clock, which the browser's need not match.
function distance(from, to) {
  const ms = Date.parse(to) - Date.parse(from);
  return ms < 1000 ? '<1s' : showSpan(Math.round(ms / 1000) * 1000);
}

// Changes only what differs, so that a selection or an open tooltip survives a refresh.
function update(parent, children) {
  children.forEach((child, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(child);
    else if (old.isEqualNode(child)) return;
    else if (old.childNodes.length > 0 && old.cloneNode().isEqualNode(child.cloneNode())) update(old, [...child.childNodes]);
    else old.replaceWith(child);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

function problemItem({ kind, path, since, message }, now) {
  const age = element('span', 'quiet', 'for ' + distance(since, now));
  age.title = 'Since ' + showTime(since);
  const text = element('span', 'message quiet', plain(message));
  return element('li', '', element('b', TONES[kind], kind), element('b', '', plain(path)), age, text);
}

function timeline(marks) {
  // Differences under a few milliseconds are noise.
  const longest = Math.max(10, ...marks.map((mark) => (mark.type === 'done' ? mark.duration : 0)));
  const bars = marks.map(({ type, at, duration, count, error }) => {
    const bar = element('i', 'mark ' + type);
    if (type === 'done') bar.style.height = Math.round(4 + (12 * duration) / longest) + 'px';
    const detail = count > 1 ? ' ' + count + ' times' : duration === undefined ? '' : ' after ' + showSpan(duration);
    bar.title = showTime(at) + ': ' + type + detail + (error ? '\n' + plain(error) : '');
    return bar;
  });
  const strip = element('div', 'timeline', ...bars);
  const counts = new Map();
  for (const { type, count = 1 } of marks) counts.set(type, (counts.get(type) ?? 0) + count);
  strip.setAttribute('role', 'img');
  strip.setAttribute('aria-label', [...counts].map(([type, count]) => count + ' ' + type).join(', '));
  return strip;
}

function cell(label, className, text, time) {
  const made = element('td', text ? className : className + ' empty', text);
  made.dataset.label = label;
  if (time) made.title = showTime(time);
  return made;
}

function notesOf({ silent, suspension, steps, clusterRun, leader }, now) {
  const notes = [];
  if (silent) notes.push(['warn', 'Does not answer, so its loops are shown as they last were']);
  if (suspension) {
    const { since, until, reason } = suspension;
    const end = until ? ', ends in ' + distance(now, until) : '';
    notes.push(['warn', 'Suspended since ' + showTime(since) + end + (reason ? ': ' + reason : '')]);
  }
  if (steps) {
    const more = steps.length > MAX_STEPS ? ' and ' + (steps.length - MAX_STEPS) + ' more' : '';
    notes.push(['good', (steps.length === 1 ? 'In step ' : 'In steps ') + steps.slice(0, MAX_STEPS).join(', ') + more]);
  }
  if (clusterRun) {
    const { outcome, host, pid } = clusterRun;
    notes.push([outcome === 'failed' || outcome === 'lost' ? 'bad' : 'quiet', 'Last run: ' + outcome + ' on ' + host + ', pid ' + pid]);
  }
  if (leader) notes.push(['quiet', 'Led by ' + (leader.host ? leader.host + ', pid ' + leader.pid : 'an older loopwire')]);
  return notes;
}

function loopRows(loop, now) {
  const { nextRun, lastError, recent } = loop;
  const lastRun = loop.clusterRun ?? loop.lastRun;
  const state = loop.starting ? 'starting' : loop.queued ? 'queued' : (loop.role ?? loop.state);
  const name = element('td', 'name', plain(loop.name), element('span', 'quiet', loop.pid ? ' pid ' + loop.pid : ''));
  name.title = plain(loop.path);
  const took = lastRun && lastRun.duration !== null ? ', took ' + showSpan(lastRun.duration) : '';
  const row = element(
    'tr', 'loop', name,
    element('td', 'state ' + (TONES[state] ?? 'quiet'), state),
    cell('schedule', 'schedule', plain(loop.schedule ?? '')),
    cell('runs', 'number', loop.runs.toLocaleString()),
    cell('failures', 'number bad', loop.failures > 0 ? loop.failures.toLocaleString() : ''),
    cell('last', 'last', lastRun ? distance(lastRun.startedAt, now) + ' ago' + took : '', lastRun?.startedAt),
    cell('next', 'next', nextRun ? 'in ' + distance(now, nextRun) : loop.held ? 'held' : '', nextRun),
    recent.length > 0 ? element('td', 'recent', timeline(recent)) : element('td', 'recent empty'),
  );
  const rows = element('tbody', '', row);
  rows.style.setProperty('--depth', loop.depth);
  const addLine = (className, text) => {
    const line = element('td', className, plain(text));
    line.colSpan = row.cells.length;
    rows.append(element('tr', '', line));
  };
  for (const [tone, text] of notesOf(loop, now)) addLine('note ' + tone, text);
  if (lastError) {
    const type = lastError.name === 'Error' ? '' : lastError.name + ': ';
    addLine('error', 'Last error: ' + type + lastError.message);
  }
  return rows;
}

function render({ name, now, live, ready, counts, problems, loops }) {
  document.title = plain(name) + ': ' + (!live ? 'not live' : !ready ? 'not ready' : showCount(counts.problems, 'problem'));
  byId('name').textContent = plain(name);
  for (const [id, isSo] of [['live', live], ['ready', ready]]) {
    byId(id).textContent = isSo ? id : 'not ' + id;
    byId(id).className = 'badge ' + (isSo ? 'good' : 'bad');
  }
  byId('updated').textContent = showTime(now);
  byId('trouble').hidden = counts.problems === 0;
  byId('problem-count').textContent =
    showCount(counts.problems, 'problem') + (problems.length < counts.problems ? ', the first ' + problems.length + ' listed' : '');
  update(byId('problems'), problems.map((problem) => problemItem(problem, now)));

  const isPaged = counts.matches > PAGE_SIZE;
  const shown = isPaged ? (offset + 1).toLocaleString() + ' to ' + (offset + loops.length).toLocaleString() + ' of ' : '';
  byId('range').textContent = counts.matches === 0 ? 'No loop has that name' : shown + showCount(counts.matches, 'loop');
  byId('previous').hidden = byId('next').hidden = !isPaged;
  byId('previous').disabled = offset === 0;
  byId('next').disabled = offset + PAGE_SIZE >= counts.matches;
  update(table, [table.tHead, ...loops.map((loop) => loopRows(loop, now))]);
}

async function load(signal) {
  // A framework may serve this page at its prefix with no slash after it. A login may need the page's query.
  const url = new URL(location.origin + location.pathname.replace(/\/?$/, '/status.json') + location.search);
  url.searchParams.set('filter', byId('filter').value);
  url.searchParams.set('offset', offset);
  url.searchParams.set('limit', PAGE_SIZE);
  const response = await fetch(url, { signal });
  if (!response.ok) throw new Error('HTTP status ' + response.status);
  return response.json();
}

function showOffline(error) {
  document.body.classList.toggle('stale', error !== undefined);
  byId('offline').hidden = error === undefined;
  if (error) byId('offline').textContent = 'No answer from the process (' + error.message + '). What is shown is out of date.';
}

async function refresh() {
  clearTimeout(timer);
  latestRequest?.abort();
  const request = (latestRequest = new AbortController());
  const limit = setTimeout(() => request.abort(new Error('timed out')), ANSWER_MS);
  const { status, error } = await load(request.signal).then((status) => ({ status }), (error) => ({ error }));
  clearTimeout(limit);
  if (request !== latestRequest) return;
  timer = setTimeout(() => document.hidden || refresh(), REFRESH_MS);
  showOffline(error);
  if (!status) return;
  // The tree may have shrunk since this page of it was chosen.
  if (offset > 0 && status.loops.length === 0) turnTo(Math.floor((status.counts.matches - 1) / PAGE_SIZE) * PAGE_SIZE);
  else render(status);
}

function turnTo(first) {
  offset = Math.max(first, 0);
  refresh();
}

byId('filter').addEventListener('input', () => turnTo(0));
byId('previous').addEventListener('click', () => turnTo(offset - PAGE_SIZE));
byId('next').addEventListener('click', () => turnTo(offset + PAGE_SIZE));
document.addEventListener('visibilitychange', () => document.hidden || refresh());
refresh();
`;
