/** The page's style sheet. Marks differ in shape as well as in colour. */
export const STYLE = `
:root {
  --page: #f6f7f9; --card: #ffffff; --line: #dfe3e8; --text: #1b2129; --quiet: #5a6573;
  --good: #17753a; --warn: #8f5c00; --bad: #c22530;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #111418; --card: #1a1f25; --line: #2f3741; --text: #e5e9ee; --quiet: #9ba6b3;
    --good: #55c57d; --warn: #e6b24a; --bad: #ff8585;
  }
}
* { box-sizing: border-box; }
[hidden] { display: none !important; }
body {
  max-width: 1360px; margin: 0 auto; padding: 20px; background: var(--page); color: var(--text);
  font: 14px/1.45 system-ui, sans-serif; font-variant-numeric: tabular-nums;
}
header, .tools, .legend { display: flex; flex-wrap: wrap; align-items: center; gap: 8px; margin: 0 0 14px; }
h1 { margin: 0 6px 0 0; font-size: 22px; overflow-wrap: anywhere; }
h2 { margin: 0; padding: 8px 12px; font-size: 14px; }
#updated, #range { margin-left: auto; }
.quiet { color: var(--quiet); }
.good { color: var(--good); }
.warn { color: var(--warn); }
.bad { color: var(--bad); }
.badge { padding: 1px 10px; border: 1px solid; border-radius: 12px; font-weight: 600; }

#trouble, #offline, table { margin: 0 0 14px; border: 1px solid var(--line); border-radius: 8px; background: var(--card); }
#offline { padding: 8px 12px; border-color: var(--bad); color: var(--bad); font-weight: 600; }
.stale .badge, .stale #trouble, .stale table { opacity: 0.5; }
#problems { max-height: 40vh; margin: 0; padding: 0; overflow-y: auto; list-style: none; }
#problems li {
  display: grid; grid-template-columns: 104px 1fr auto; gap: 0 8px; padding: 6px 12px;
  border-top: 1px solid var(--line); overflow-wrap: anywhere;
}
#problems .message { grid-column: 2 / -1; }

input, button {
  padding: 6px 10px; border: 1px solid var(--line); border-radius: 6px; background: var(--card);
  color: inherit; font: inherit;
}
input { width: 280px; }
button:disabled { opacity: 0.45; }

table { width: 100%; border-spacing: 0; }
th, td { padding: 6px 12px; text-align: left; white-space: nowrap; }
th { color: var(--quiet); font-size: 12px; }
/* These widths keep the columns from jumping as their values change. */
th.state, th.next { min-width: 90px; }
th.last { min-width: 190px; }
tr.loop td { border-top: 1px solid var(--line); }
.number { text-align: right; }
td.name, td.error, td.note { padding-left: calc(12px + min(var(--depth), 8) * 16px); white-space: normal; overflow-wrap: anywhere; }
td.name { width: 100%; }
td.error, td.note { padding-top: 0; font-size: 13px; }
td.error { color: var(--bad); }
td.schedule { color: var(--quiet); }
.timeline { display: flex; align-items: flex-end; gap: 2px; width: 240px; height: 18px; }
.mark { display: inline-block; flex: none; width: 6px; height: 10px; border-radius: 1px; }
.mark.done { background: var(--good); }
.mark.failed { height: 18px; background: repeating-linear-gradient(var(--bad) 0 12px, transparent 0 14px, var(--bad) 0 18px); }
.mark.cancelled { border: 1px solid var(--quiet); }
.mark.missed { height: 6px; border-radius: 3px; background: var(--warn); }
.mark.restart { height: 18px; border: 1px solid var(--warn); }
.legend { align-items: baseline; gap: 4px 18px; font-size: 12px; }

@media (max-width: 1160px) {
  body { padding: 12px; }
  input { width: 100%; font-size: 16px; }
  #range { margin: 0 auto 0 0; }
  #problems li { grid-template-columns: auto 1fr auto; }
  #problems .message { grid-column: 1 / -1; }
  thead, td.empty { display: none; }
  table, tbody { display: block; }
  tbody { padding: 8px 12px 8px calc(12px + min(var(--depth), 4) * 14px); }
  tbody + tbody { border-top: 1px solid var(--line); }
  tr { display: flex; flex-wrap: wrap; gap: 2px 12px; }
  tr.loop td, tr td.error, tr td.note { padding: 0; border: 0; }
  td.name { flex: 1; min-width: calc(100% - 130px); font-weight: 600; }
  td.state { width: 118px; text-align: right; }
  td.recent { width: 100%; }
  td[data-label] { font-size: 13px; }
  td.schedule { white-space: normal; overflow-wrap: anywhere; }
  td[data-label]::before { content: attr(data-label) " "; color: var(--quiet); }
}
`;
