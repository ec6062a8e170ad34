import { onTestFinished } from 'vitest';

/** Collects the warnings of this test instead of printing them. */
export function captureWarnings() {
  const warnings = [];
  const { emitWarning } = process;
  process.emitWarning = (warning) => warnings.push(warning);
  onTestFinished(() => void (process.emitWarning = emitWarning));
  return warnings;
}
