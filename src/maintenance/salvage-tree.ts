import { cloneSlice, compareBytes, NO_BYTES, type Slice } from '../base/bytes.js';
import { SluiceError } from '../base/errors.js';
import type { Layout } from '../base/settings.js';
import { runSync } from '../checkpoint/task.js';
import { ENTRY_OVERHEAD, type TreeSession } from '../checkpoint/tree-session.js';
import type { PageFile } from '../tree/pages/page-file.js';
import { type Subject, Survey, type Visitor } from '../tree/pages/survey.js';
import { nameToKey } from '../tree/table-record.js';
import type { TreeTable } from '../tree/tree-table.js';
import { adoptOrphans } from './orphans.js';
import type { Report } from './report.js';

/** Copies every readable entry, and returns the layouts of the tables that it made. */
export function salvageTree(
  file: PageFile,
  session: TreeSession,
  report: Report,
): Map<string | null, Layout> {
  const [head, previous] = file.heads();
  if (!previous) {
    const reason = 'one of its two heads is unreadable, so its last commit may be lost';
    report.add(new SluiceError('SLUICE_DAMAGED', `${file.path} is damaged: ${reason}`));
  }
  const copier = new Copier(session, report);
  const survey = new Survey(file, head, copier);
  survey.run();
  copier.inOrder = false;
  adoptOrphans(survey, previous, report);
  runSync(session.drain());
  return new Map([...copier.tables].map(([name, { layout }]) => [name, layout]));
}

class Copier implements Visitor {
  readonly tables = new Map<string | null, TreeTable>();
  /** Whether the entries still come table by table, so that most can be appended. */
  inOrder = true;
  private lastKey = NO_BYTES;

  constructor(
    private readonly session: TreeSession,
    private readonly report: Report,
  ) {}

  /** Creates them together. A name that the engine may refuse is left to `table`, which reports it. */
  tablesAhead(tables: { name: string; layout: Layout }[]): void {
    const { session } = this;
    const { root, maxKeySize } = session.tree;
    if (root.uint32 || root.layout.dupSort) return;
    runSync(session.drain());
    const reader = session.tree.read();
    const sound = tables.filter(({ name }) => {
      const key = nameToKey(name);
      return (
        !name.includes('\0') && key.length <= maxKeySize && !reader.get(root, key, 0, key.length)
      );
    });
    runSync(session.createTables(sound));
    for (const table of session.tree.openTables(sound.map(({ name }) => name))) {
      if (table) this.tables.set(table.name, table);
    }
  }

  table(name: string | null, layout: Layout): void {
    const { session } = this;
    this.lastKey = NO_BYTES;
    if (this.tables.has(name)) return;
    try {
      runSync(session.alter((writer) => writer.create(name, layout)));
    } catch (cause) {
      // A damaged name may be one that the engine refuses. The disk's errors come up again.
      const message = `The database "${name}" cannot be created in the copy`;
      return this.report.add(new SluiceError('SLUICE_DAMAGED', message, { cause }), name);
    }
    const table = session.tree.openTable(name);
    if (table) this.tables.set(name, table);
  }

  entry(subject: Subject, key: Slice, value: Slice): void {
    const { session, lastKey } = this;
    const table = this.tables.get(subject.name ?? null);
    if (!table) return;
    const { dupSort } = table.layout;
    const { maxKeySize } = session.tree;
    const size = value.end - value.start;
    if (key.end - key.start > maxKeySize || (dupSort && (size === 0 || size > maxKeySize))) {
      const error = new SluiceError('SLUICE_DAMAGED', 'An entry has a size that it cannot have');
      return this.problem(error, subject, key);
    }
    const appends =
      this.inOrder &&
      !dupSort &&
      compareBytes(key.bytes, key.start, key.end, lastKey, 0, lastKey.length) > 0;
    if (appends) this.lastKey = cloneSlice(key);
    session.batch.put(table, key.bytes, key.start, key.end, appends);
    session.batch.withValue(value.bytes, value.start, value.end);
    this.report.count();
    if (session.charge(key.end - key.start + size + ENTRY_OVERHEAD)) runSync(session.submit());
  }

  problem(error: SluiceError, { name, layout }: Subject, key?: Slice): void {
    this.report.add(error, name, key, layout.uint32 ? 'uint32' : undefined);
  }
}
