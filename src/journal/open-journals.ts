/* The journals that this thread has open, for a check that is given only the path of a store. */

/** How far an opener knows the journal to go. The files alone cannot tell if its end is damaged. */
export interface JournalEnd {
  storeId: string;
  /** Every frame before this sequence was in the journal. */
  sequence: number;
}

/** Each with the path of its folder. */
export const openJournals = new Map<JournalEnd, string>();

/** Undefined unless this thread has the store open. */
export function knownEnd(folderPath: string): JournalEnd | undefined {
  // An earlier opener of the same path may still be open on a store that was replaced.
  const journal = [...openJournals].findLast(([, path]) => path === folderPath)?.[0];
  return journal && { storeId: journal.storeId, sequence: journal.sequence };
}
