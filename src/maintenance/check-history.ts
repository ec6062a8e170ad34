import { HistoryFiles, listHistory } from '../history/history-files.js';
import { readStart } from '../history/history-start.js';
import type { Folder } from '../journal/folder.js';
import { damaged } from '../journal/format.js';
import { RecordBuffer } from '../journal/record.js';
import { type Position, readState } from '../journal/state.js';
import type { Report } from './report.js';

/** Reads every frame that history keeps. A file that is removed meanwhile is no problem. */
export function checkHistory(folder: Folder, report: Report): void {
  const state = readState(folder);
  if (!state?.catalog.store?.history) return;
  const files = new HistoryFiles(folder, state.id);
  const records = new RecordBuffer();
  const readSegment = (start: Position): Position | undefined => {
    const segment = files.open(start, false);
    try {
      for (; segment && !segment.sealed; records.length = 0) {
        if (!segment.readFrame(records)) {
          const remedy = 'No entry is affected, and opening with history: false removes the file';
          throw damaged(segment.path, segment.end, `a commit there is unreadable. ${remedy}`);
        }
      }
      return segment?.successor;
    } finally {
      segment?.file.close();
    }
  };
  for (const { path, first, last } of listHistory(folder)) {
    report.attempt(() => {
      let start = readStart(folder, state.id, first, path, true);
      for (; start && start.segment <= last; report.pulse()) start = readSegment(start);
    });
  }
}
