import * as lmdb from 'dependent';
import exercise from './exercise.cjs';

await exercise(lmdb, process.argv[2]);
