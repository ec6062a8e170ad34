import { existsSync } from 'node:fs';
import { MAX_VALUE_SIZE } from '../../base/limits.js';
import type { Settings } from '../../index.js';
import { readFileUpTo, readStdinUpTo } from '../bounded-read.js';
import type { Command } from '../command.js';
import { Failure, usageError } from '../failure.js';
import { type Flags, SETTINGS_FLAGS } from '../flags.js';
import { holdsBytes, parseArgument, parseKey, parseValue } from '../notation.js';
import { print } from '../output.js';
import { withDatabase } from '../store.js';
import { checkKept, codecOf } from '../value-codec.js';

export const put: Command = {
  summary: 'Store a value, and create the store if need be',
  operands: ['<key>', '[value]'],
  flags: ['db', 'file', 'version', 'ttl', 'string', ...SETTINGS_FLAGS],
  examples: [
    'sluicedb put store greeting hello',
    `sluicedb put store 42 '{"name":"Ada"}' --db users`,
    'sluicedb put store logo --file logo.png --db files --encoding binary',
  ],
  async run(path, [typed = '', text], flags) {
    const { file, ttl } = flags;
    if ((text === undefined) === (file === undefined)) {
      throw usageError('Give either a value after the key, or --file');
    }
    const given = text ?? (await readValueFile(file as string));
    if (!existsSync(path)) checkForNewStore(typed, text, flags);
    await withDatabase(path, flags, 'create', async (opened) => {
      const { db, settings } = opened;
      checkStamps(flags, settings);
      const key = parseKey(typed, settings, flags.string);
      const value = valueOf(given, settings, flags.string);
      checkKept(codecOf(opened), settings.encoding, value);
      const version = await db.transaction(() => {
        // An application that holds the old version must find that it has changed.
        const current = settings.useVersions ? (db.getEntry(key)?.version ?? 0) : undefined;
        const next = flags.version ?? (current === undefined ? undefined : current + 1);
        db.putSync(key, value, { version: next, ttl });
        return next;
      });
      if (flags.json) await print(JSON.stringify({ stored: true, version }));
    });
  },
};

async function readValueFile(file: string): Promise<Buffer> {
  if (file === '-') return readStdinUpTo(MAX_VALUE_SIZE, 'a value');
  return readFileUpTo(file, MAX_VALUE_SIZE, 'a value');
}

/** A mistake in the arguments must not leave a new store behind. */
function checkForNewStore(key: string, value: string | undefined, flags: Flags): void {
  checkStamps(flags, { useVersions: flags['use-versions'], expiry: flags.expiry });
  parseArgument(key, flags.string);
  const takesText = flags.encoding === 'string' || flags.encoding === 'binary';
  if (value !== undefined && !takesText) parseArgument(value, flags.string);
}

function checkStamps(flags: Flags, settings: Partial<Settings>): void {
  if (flags.version !== undefined && !settings.useVersions) {
    throw usageError('--version needs a database that was created with --use-versions');
  }
  if (flags.ttl !== undefined && !settings.expiry) {
    throw usageError('--ttl needs a database that was created with --expiry');
  }
}

function valueOf(given: string | Buffer, settings: Settings, literal?: boolean): unknown {
  if (typeof given === 'string') return parseValue(given, settings, literal);
  if (holdsBytes(settings)) return given;
  let text: string;
  try {
    text = new TextDecoder('utf-8', { fatal: true, ignoreBOM: literal }).decode(given);
  } catch {
    throw new Failure('The file is not UTF-8. Other bytes need a database with --encoding binary');
  }
  // The line break that ends a file is not part of its value, as in the shell's $(…).
  return parseValue(literal ? text : text.replace(/\r?\n$/, ''), settings, literal);
}
