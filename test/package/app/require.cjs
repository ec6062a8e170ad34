require('./exercise.cjs')(require('sluicedb'), process.argv[2]);
