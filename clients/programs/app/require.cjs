require('./exercise.cjs')(require('dependent'), process.argv[2]);
