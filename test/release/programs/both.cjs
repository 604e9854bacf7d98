// Prints the entries whose exports differ between require() and import().
const entries = Object.keys(require('loopwire/package.json').exports)
  .filter((path) => !/json|internal/.test(path))
  .map((path) => `loopwire${path.slice(1)}`);

Promise.all(entries.map((entry) => import(entry))).then((modules) => {
  const differs = (entry, index) =>
    Object.entries(modules[index]).some(([name, value]) => require(entry)[name] !== value);
  console.log(entries.filter(differs), require('loopwire').Loop === require('loopwire/loops').Loop);
});
