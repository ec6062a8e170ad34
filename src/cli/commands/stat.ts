import type { Command } from '../command.js';
import { structuresKeyOf } from '../database-options.js';
import { SETTINGS_FLAGS } from '../flags.js';
import { decodeKey, show, showKey } from '../notation.js';
import { counted, print } from '../output.js';
import { type Opened, openSelection, withStore } from '../store.js';

export const stat: Command = {
  summary: 'Show the size of the store, and its databases',
  operands: [],
  flags: ['db', ...SETTINGS_FLAGS],
  examples: ['sluicedb stat store', 'sluicedb stat store --db users --json'],
  run: (path, _operands, flags) =>
    withStore(path, flags, 'read', async (root) => {
      const selection = openSelection(root, flags);
      const { bytesOnDisk, journalBytes, pageSize, lastTxnId, history } = selection[0].stats;
      if (flags.json) {
        const databases = selection.map(
          ({ db, stats: { entryCount, settingsRecorded, settings, indexes } }) => ({
            name: db.name,
            entryCount,
            settingsRecorded,
            settings,
            indexes: Object.keys(indexes).length > 0 ? indexes : undefined,
          }),
        );
        return print(
          JSON.stringify({ bytesOnDisk, journalBytes, pageSize, lastTxnId, history, databases }),
        );
      }
      await print(`On disk:     ${counted(bytesOnDisk, 'byte')}`);
      await print(`In journal:  ${counted(journalBytes, 'byte')}`);
      await print(`Page size:   ${counted(pageSize, 'byte')}`);
      if (history) await print(`History:     ${describeHistory(history)}`);
      await print(`Last commit: ${lastTxnId}\n`);
      const rows = [['Database', 'Entries', 'Settings'], ...selection.map(rowOf)];
      const [left, middle] = [0, 1].map((at) => Math.max(...rows.map((row) => row[at].length)));
      for (const [name, entries, settings] of rows) {
        await print(`${name.padEnd(left)}  ${entries.padStart(middle)}  ${settings}`);
      }
    }),
};

function rowOf(opened: Opened): string[] {
  const { db, stats } = opened;
  return [
    db.name === null ? '(root)' : show(db.name),
    stats.entryCount.toLocaleString('en-US'),
    stats.settingsRecorded ? describeSettings(opened) : 'not recorded',
  ];
}

function describeHistory({ maxBytes, maxAge }: { maxBytes: number; maxAge: number }): string {
  const bounds = [
    maxBytes < Infinity && counted(maxBytes, 'byte'),
    maxAge < Infinity && counted(maxAge, 'millisecond'),
  ].filter(Boolean);
  return bounds.length > 0 ? `up to ${bounds.join(' and ')}` : 'without bounds';
}

function describeSettings({ settings, stats }: Opened): string {
  const key = structuresKeyOf(settings);
  const parts = [
    `${settings.encoding} values`,
    `${settings.keyEncoding} keys`,
    settings.useVersions && 'versions',
    settings.dupSort && 'dupSort',
    settings.expiry && 'expiry',
    settings.compression && `compression from ${counted(settings.threshold, 'byte')}`,
    settings.dictionary !== null && 'own dictionary',
    key !== undefined && `shared structures under ${showKey(decodeKey(key, settings), settings)}`,
    ...Object.entries(stats.indexes).map(
      ([name, { field, unique, ready }]) =>
        `${unique ? 'unique ' : ''}index ${show(name)} on ${[field].flat().join(' and ')}` +
        (ready ? '' : ' (not built)'),
    ),
  ];
  return parts.filter(Boolean).join(', ');
}
