import { join } from 'node:path';
import Database from 'better-sqlite3';
import { createPackr } from './packr.js';

/** The indexed fields have columns of their own, and the whole city is stored as sluicedb stores it. */
export function openCities(directory) {
  const packr = createPackr(directory);
  const db = new Database(join(directory, 'cities.sqlite'));
  db.pragma('journal_mode = WAL');
  db.pragma('synchronous = FULL');
  db.exec(`
    CREATE TABLE IF NOT EXISTS cities
      (id INTEGER PRIMARY KEY, name TEXT, country TEXT, population INTEGER, value BLOB);
    CREATE INDEX IF NOT EXISTS name ON cities (name);
    CREATE INDEX IF NOT EXISTS place ON cities (country, population)`);
  const insert = db.prepare('INSERT OR REPLACE INTO cities VALUES (?, ?, ?, ?, ?)');
  const [named, largest, count] = [
    'SELECT value FROM cities WHERE name = ? LIMIT 1',
    'SELECT value FROM cities WHERE country = ? ORDER BY population DESC LIMIT ?',
    'SELECT count(*) FROM cities INDEXED BY name',
  ].map((query) => db.prepare(query).pluck());
  const put = (id, city) =>
    insert.run(id, city.name, city.country, city.population, packr.pack(city));
  return {
    put,
    putAll: db.transaction((cities) => cities.forEach((city) => put(city.cityId, city))),
    named: (name) => packr.unpack(named.get(name)),
    largest: (country, limit) => largest.all(country, limit).map((bytes) => packr.unpack(bytes)),
    count: () => count.get(),
    close: () => db.close(),
  };
}
