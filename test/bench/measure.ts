// One measurement in a fresh process. Prints its figures as the last line of JSON.
const [file, method, contender, options] = JSON.parse(process.argv[2]);
console.log(JSON.stringify(await (await import(`./${file}.js`))[method](contender, options)));
process.exit();
