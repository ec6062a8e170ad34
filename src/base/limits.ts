export const KiB = 1024;
export const MiB = 1024 * KiB;

/** The longest key of any store. With 4 KiB pages the tree allows 1,978 bytes. */
export const MAX_KEY_SIZE = 4026;
/** Encoders may write past a key, and must fail well before running out of room would go unnoticed. */
export const KEY_ROOM = 16 * KiB;

export const MAX_VALUE_SIZE = 512 * MiB;

/** Leaves room for a commit and a checkpoint's other input under signed 32-bit offsets. */
export const MAX_COMMIT_SIZE = 1536 * MiB;

/** Commits wait while this much is sealed, by default. It bounds journal and overlay alike. */
export const JOURNAL_SIZE = 80 * MiB;
export const JOURNAL_SEGMENTS = 5;

/** Nested transactions and blocks: deep enough for any program, shallow enough for the stack. */
export const MAX_NESTING = 512;

/** Named databases in one store, counting the index of each database with expiry. */
export const MAX_DATABASES = 4000;
