export * from 'lmdb';
