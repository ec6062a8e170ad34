import { openStore } from './sluicedb.js';

const indexes = { name: { field: 'name' }, place: { field: ['country', 'population'] } };

export function openCities(directory) {
  const { db, put, close } = openStore(directory, { indexes });
  return {
    put,
    putAll: (cities) => Promise.all(cities.map((city) => put(city.cityId, city))),
    named: (name) => db.index('name').get(name),
    largest(country, limit) {
      const range = db.index('place').getRange({ prefix: [country], reverse: true, limit });
      return Array.from(range, ({ value }) => value);
    },
    count: () => db.index('name').getCount(),
    close,
  };
}
