/* Finds again the intact leaves that a damaged page has cut off from their tree. */
import { SluiceError } from '../base/errors.js';
import type { Head } from '../tree/pages/head.js';
import type { Page } from '../tree/pages/page.js';
import { isDamage, type PageFile } from '../tree/pages/page-file.js';
import { PagePath } from '../tree/pages/page-path.js';
import type { Report } from './report.js';
import { type Branch, isInOrder, keyAt, nameOf, type Survey } from '../tree/pages/survey.js';

/** @param previous The commit before the one that was surveyed. */
export function adoptOrphans(survey: Survey, previous: Head | undefined, report: Report): void {
  const lostRoot = survey.gaps.some(({ subject }) => subject.name === null);
  // Leaves that point to other trees come first, so that the leaves of those are no orphans.
  adoptLeaves(survey, report, hasSubtrees);
  if (lostRoot && previous) adoptEarlierTables(survey, previous, report);
  adoptLeaves(survey, report, () => true);
}

/** A free page holds old entries, so this needs the free list. A leaf does not name its tree. */
function adoptLeaves(survey: Survey, report: Report, wanted: (leaf: Page) => boolean): void {
  if (!survey.knowsFreePages || !survey.gaps.some(({ height }) => height > 1)) return;
  for (const number of survey.unclaimed()) {
    report.pulse();
    const leaf = readIfIntact(() => survey.file.page(number));
    if (!leaf || leaf.isBranch || !wanted(leaf)) continue;
    const places = survey.gaps.filter((gap) => mayHold(gap, leaf));
    if (places.length === 1 && places[0].subject.name !== undefined)
      survey.adopt(number, places[0]);
  }
}

function mayHold(gap: Branch, leaf: Page): boolean {
  const { name, layout, owner } = gap.subject;
  if (gap.height <= 1) return false;
  if (name === undefined) return true;
  for (let i = 0; i < leaf.count; i++) {
    if (leaf.isTable(i) && (name !== null || owner)) return false;
    if (leaf.hasSeveralValues(i) && (!layout.dupSort || owner)) return false;
    // Such a leaf may also hold the values of a key whose own leaf is lost.
    if (layout.dupSort && !owner && leaf.valueSize(i) === 0) return false;
  }
  return isInOrder(leaf, gap);
}

/** The pages that the last commit freed are still as they were. */
function adoptEarlierTables(survey: Survey, { root }: Head, report: Report): void {
  const { file } = survey;
  readIfIntact(() => {
    for (const [leaf, index] of entriesOf(file, root.rootPage)) {
      const record = leaf.isTable(index) && leaf.subtree(index);
      const name = record && nameOf(keyAt(leaf, index));
      if (!record || typeof name !== 'string' || survey.names.has(name)) continue;
      const message = `The database "${name}" was copied as it was one commit of the tree earlier`;
      report.add(new SluiceError('SLUICE_DAMAGED', message), name);
      survey.table(name, record);
    }
  });
}

function* entriesOf(file: PageFile, rootPage: number | undefined): Generator<[Page, number]> {
  if (rootPage === undefined) return;
  const path = new PagePath(file, file.page(rootPage), false);
  for (let more = path.place(undefined, false); more; more = path.step(false)) {
    yield [path.leaf, path.index];
  }
}

function hasSubtrees(leaf: Page): boolean {
  for (let i = 0; i < leaf.count; i++) if (leaf.subtree(i)) return true;
  return false;
}

/** The damage that made this search necessary has been reported already. */
function readIfIntact<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (isDamage(error)) return undefined;
    throw error;
  }
}
