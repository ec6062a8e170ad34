const { exercise } = require('./exercise.cjs');

test.each([1, 2])('the library works after resetModules, time %i', () => {
  jest.resetModules();
  return exercise(require('dependent').open);
});
