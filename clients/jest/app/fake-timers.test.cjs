const { exercise } = require('./exercise.cjs');

afterEach(() => jest.useRealTimers());

describe.each([
  ['modern', {}],
  ['legacy', { legacyFakeTimers: true }],
])('%s fake timers', (_, options) => {
  beforeEach(() => jest.resetModules());

  test('may come before the library loads, and go while a store is open', () => {
    jest.useFakeTimers(options);
    return exercise(require('dependent').open, () => jest.useRealTimers());
  });

  test('may come while a store is open, and stay until it is closed', () => {
    return exercise(require('dependent').open, () => jest.useFakeTimers(options));
  });
});
