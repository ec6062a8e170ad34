import type { Command } from './command.js';
import { COMMON_FLAGS, type Flag, type FlagName, FLAGS, SETTINGS_FLAGS } from './flags.js';

const NOTATION = `A key or value that looks like JSON is JSON, and any other is a string:
  alice  is a string     42  is a number     '"42"'  is a string     '["user",42]'  is an array`;

export function usageOf(name: string, { operands }: Command): string {
  return ['sluicedb', name, '<path>', ...operands].join(' ');
}

export function generalHelp(commands: Map<string, Command>): string {
  const rows = [...commands].map(([name, { operands, summary }]) => [
    [name, '<path>', ...operands].join(' '),
    summary,
  ]);
  return paragraphs(
    'Usage: sluicedb <command> <path> [flags]',
    table('Commands:', rows),
    NOTATION,
    'Exit codes: 0 done, 1 key absent or problems found, 2 wrong usage, 3 failed.\n' +
      '"sluicedb <command> --help" lists its flags, and "sluicedb --version" gives the version.',
  );
}

export function commandHelp(name: string, command: Command): string {
  const all = [...command.flags, ...COMMON_FLAGS];
  const settings = all.filter((flag) => SETTINGS_FLAGS.includes(flag));
  const own = all.filter((flag) => !settings.includes(flag));
  return paragraphs(
    `Usage: ${usageOf(name, command)} [flags]`,
    [`${command.summary}.`, command.details].filter(Boolean).join('\n'),
    own.includes('string') ? NOTATION : '',
    table('Flags:', own.map(flagRow)),
    table('Settings, for a new database or one that lmdb-js wrote:', settings.map(flagRow)),
    ['Examples:', ...command.examples].join('\n  '),
  );
}

function flagRow(name: FlagName): string[] {
  const { negatable, value, help }: Flag = FLAGS[name];
  return [`--${negatable ? '[no-]' : ''}${name} ${value ?? ''}`, help];
}

function table(title: string, rows: string[][]): string {
  if (rows.length === 0) return '';
  const width = Math.max(...rows.map(([left]) => left.length));
  return [title, ...rows.map(([left, right]) => `${left.padEnd(width)}  ${right}`)].join('\n  ');
}

function paragraphs(...texts: string[]): string {
  return texts.filter(Boolean).join('\n\n');
}
