import type { Command } from '../command.js';
import { exitCodeOf, explain, Failure, usageError } from '../failure.js';
import { SETTINGS_FLAGS } from '../flags.js';
import { interruption } from '../interrupt.js';
import { Destination, type Loader } from '../loading/destination.js';
import { DumpLoader } from '../loading/dump-loader.js';
import { Input } from '../loading/input.js';
import { RecordFaults } from '../loading/record-faults.js';
import { RecordLoader } from '../loading/record-loader.js';
import { RecordPath } from '../loading/record-path.js';
import { RecordSplitter } from '../loading/record-splitter.js';
import { counted, entriesText, print, showProgress } from '../output.js';

export const load: Command = {
  summary: 'Restore a dump, or import JSON records',
  operands: ['[file]'],
  flags: ['key', 'records', 'skip-bad', 'db', 'merge', ...SETTINGS_FLAGS],
  details:
    'Without a file it reads stdin. Settings that are given replace those of a dump.\n' +
    '--key takes JSON Lines or a JSON array. Repeat it for an array key; a.b is a nested field.',
  examples: [
    'sluicedb load copy store.jsonl',
    'sluicedb dump store | sluicedb load smaller --compression',
    'sluicedb load store users.json --key id --db users',
    'sluicedb load store map.geojson --records features --key id --skip-bad',
  ],
  async run(path, [file], flags) {
    if (!flags.key && (flags.records !== undefined || flags['skip-bad'])) {
      throw usageError('--records and --skip-bad are for your own records, and need --key FIELD');
    }
    const input = new Input(file, interruption());
    const policy = flags['skip-bad'] ? 'skip' : flags.key ? 'offer' : 'stop';
    const faults = new RecordFaults(input.name, policy);
    const destination = new Destination(path, flags);
    const loader: Loader = flags.key
      ? new RecordLoader(destination, flags.key, flags, faults)
      : new DumpLoader(destination, flags);
    const recordPath = flags.records ? new RecordPath(flags.records) : undefined;
    const splitter = new RecordSplitter(faults, recordPath, (text, place) =>
      loader.take(text, place),
    );
    try {
      await pump(input, splitter, loader, destination);
    } catch (error) {
      const outcome = outcomeOf(destination, flags.key !== undefined, faults.skipped);
      throw new Failure(`${explain(error)}. ${outcome}`, exitCodeOf(error));
    } finally {
      await destination.close();
    }
    const { text, json } = loader.summary();
    await print(flags.json ? JSON.stringify(json) : text);
  },
};

/** Each chunk of the input is committed before the next is taken, which bounds the memory. */
async function pump(
  input: Input,
  splitter: RecordSplitter,
  loader: Loader,
  destination: Destination,
): Promise<void> {
  for await (const chunk of input.utf8()) {
    try {
      splitter.push(chunk);
    } finally {
      // All that stands before a bad record is stored, wherever the chunks happen to end.
      await destination.commit();
    }
    loader.committed?.();
    showProgress('Loading', destination.stored, input.fraction);
  }
  try {
    // The last records may have been hidden in one that is not closed.
    splitter.end();
  } finally {
    await destination.commit();
  }
  loader.end?.();
}

function outcomeOf(
  { stored, uncertain }: Destination,
  ownRecords: boolean,
  skipped: number,
): string {
  const record = skipped > 0 ? 'good record' : 'record';
  const amount = ownRecords ? counted(stored, record) : entriesText(stored);
  if (uncertain && stored === 0) return 'Some of the input may have been stored';
  if (uncertain) return `Stored: the first ${amount}, and perhaps some that follow them`;
  return stored === 0 ? 'Nothing was stored' : `Stored: the first ${amount}, and nothing after`;
}
