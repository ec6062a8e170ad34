// sinon also replaces what node:timers exports. A wait for a fake timer ends this with code 13.
import { createRequire } from 'node:module';
import sinon from 'sinon';
import { exercise } from './exercise.cjs';

const load = () => createRequire(import.meta.url)('dependent');

if (process.argv[2] === 'after') load();
const clock = sinon.useFakeTimers();
await exercise(load().open);
await exercise(load().open, () => clock.restore());
