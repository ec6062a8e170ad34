// The entry point of every process that `Task` starts: node main.js <task> <context as JSON>
import { once } from 'node:events';

// A task must not outlive its parent, and `process.exit()` can hang while lmdb-js is writing.
const die = () => process.kill(process.pid, 'SIGKILL');
process.on('disconnect', die);

const parent = {
  /** Says that the set-up is done, and waits for the word to start. */
  async ready() {
    process.send({ ready: true });
    await once(process, 'message');
  },
  report: (progress) => process.send({ progress }),
};

const [name, context] = process.argv.slice(2);
const { run } = await import(`./${name}.js`);
const result = await run(JSON.parse(context), parent);
process.off('disconnect', die);
process.send({ result: result ?? {} }, () => process.disconnect());
