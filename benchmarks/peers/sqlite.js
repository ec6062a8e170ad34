import { join } from 'node:path';
import Database from 'better-sqlite3';
import { createPackr } from './packr.js';

export function openStore(directory) {
  const packr = createPackr(directory);
  const db = new Database(join(directory, 'store.sqlite'));
  db.pragma('journal_mode = WAL');
  db.pragma('synchronous = FULL');
  db.exec('CREATE TABLE IF NOT EXISTS entries (key TEXT PRIMARY KEY, value BLOB) WITHOUT ROWID');
  const insert = db.prepare('INSERT OR REPLACE INTO entries VALUES (?, ?)');
  const select = db.prepare('SELECT value FROM entries WHERE key = ?').pluck();
  const put = (key, value) => insert.run(key, packr.pack(value));
  return {
    put,
    batch: db.transaction((fill) => fill(put)),
    get(key) {
      const bytes = select.get(key);
      return bytes && packr.unpack(bytes);
    },
    close: () => db.close(),
  };
}
