// Asks the bundled query engine in the given folder, and prints its answer.
const { resolve } = require('node:path');

process.chdir(process.argv[2]);
const { GraphQLEngine } = require(resolve('.cache/query-engine'));

new GraphQLEngine({ dbPath: resolve('.cache/data/datastore') })
  .runQuery('{ allItem(sort: { rank: DESC }, limit: 3) { totalCount nodes { rank text } } }')
  .then((answer) => process.stdout.write(`${JSON.stringify(answer)}\n`, () => process.exit()));
