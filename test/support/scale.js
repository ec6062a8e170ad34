/** The size of a test that is tagged `scaled`: `quick` under `npm test`, and otherwise `full`. */
export const sized = (quick, full) => (process.env.TEST_SUITE === 'quick' ? quick : full);
