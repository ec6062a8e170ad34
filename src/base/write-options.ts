/* The options that make a write conditional or temporary. Passing over one would store wrong data. */

const CONDITIONS = ['ifVersion', 'noOverwrite', 'noDupData', 'append', 'appendDup'] as const;

export const WRITE_OPTIONS = [...CONDITIONS, 'ttl', 'expires'] as const;

/** The first of `names` that the options ask for. A flag that is false asks for nothing. */
export function findOption(
  options: unknown,
  names: readonly string[] = WRITE_OPTIONS,
): string | undefined {
  if (typeof options !== 'object' || options === null) return undefined;
  return names.find((name) => ((options as Record<string, unknown>)[name] ?? false) !== false);
}
