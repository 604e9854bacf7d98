import { SCRIPT } from './script.js';
import { STYLE } from './style.js';

/** The whole page. Its script fills the elements that have an id. */
export const MARKUP = `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<link rel="icon" href="data:,">
<title>Status</title>
<style>${STYLE}</style>
</head>
<body>
<header>
  <h1 id="name">Status</h1>
  <span id="live"></span>
  <span id="ready"></span>
  <span id="updated" class="quiet"></span>
</header>
<main>
  <noscript><p>This page needs JavaScript. Its data is in status.json, beside it.</p></noscript>
  <p id="offline" role="alert" hidden></p>
  <section id="trouble" hidden>
    <h2 id="problem-count"></h2>
    <ul id="problems" tabindex="0"></ul>
  </section>
  <div class="tools">
    <input id="filter" type="search" placeholder="Filter by name" aria-label="Filter by name"
      autocomplete="off" autocapitalize="off" spellcheck="false">
    <span id="range" class="quiet"></span>
    <button id="previous" type="button" hidden>Previous</button>
    <button id="next" type="button" hidden>Next</button>
  </div>
  <table>
    <thead>
      <tr>
        <th>Loop</th><th class="state">State</th><th>Schedule</th>
        <th class="number">Runs</th><th class="number">Failures</th>
        <th class="last">Last run</th><th class="next">Next run</th><th>Recent, newest last</th>
      </tr>
    </thead>
  </table>
  <p class="legend quiet">
    <span><i class="mark done"></i> done, taller if longer</span>
    <span><i class="mark failed"></i> failed</span>
    <span><i class="mark cancelled"></i> cancelled</span>
    <span><i class="mark missed"></i> missed</span>
    <span><i class="mark restart"></i> restarted</span>
  </p>
</main>
<script type="module">${SCRIPT}</script>
</body>
</html>
`;
