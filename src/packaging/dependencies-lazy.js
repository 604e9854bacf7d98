// luxon and RxJS for Node, each loaded when it is first used. They take longer to load than all of loopwire, and a
// worker that only answers requests needs neither. See plugins.js.
const require = (name) => process.getBuiltinModule('node:module').createRequire(import.meta.url)(name);

let luxon;

/** luxon has one build for `import` and another for `require`. This gives the classes that `import` gives. */
function loadLuxon() {
  try {
    const file = require('node:url').fileURLToPath(import.meta.resolve('luxon'));
    const { Module } = require('node:module');
    const module = new Module(file);
    // This is what require() does with an ES module. Going through require() would let tsx compile a second copy.
    module._compile(require('node:fs').readFileSync(file, 'utf8'), file, 'module');
    return (luxon = module.exports);
  } catch {
    // Node refuses while an import() of luxon is under way. The other build stands in until that has finished.
    return require('luxon');
  }
}

const rxjs = {};

export default {
  luxon: new Proxy({}, { get: (_, name) => (luxon ?? loadLuxon())[name] }),
  rxjs: {
    get Observable() {
      return (rxjs.Observable ??= require('rxjs/internal/Observable').Observable);
    },
    get Subject() {
      return (rxjs.Subject ??= require('rxjs/internal/Subject').Subject);
    },
  },
};
