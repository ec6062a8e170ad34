import { open, verify } from 'sluicedb';
import exercise from './exercise.cjs';

await exercise({ open, verify }, process.argv[2]);
