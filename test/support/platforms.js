const isWindows = process.platform === 'win32';

/**
 * Every reason for which a test is skipped on Windows, as in `test.skipIf(windows.hasNoFileModes)`.
 * Each is true only there. A test that could be written for every system gets no reason here.
 */
export const windows = Object.freeze({
  /** Access goes by ACLs. There are no mode bits, no umask and no numbers for users. */
  hasNoFileModes: isWindows,
  /**
   * While a file is open, nothing can be renamed over it, and its directory cannot be moved or
   * removed. The engine's two files cannot be deleted either, and the data file cannot be cut short.
   */
  keepsOpenFilesInPlace: isWindows,
  /** The engine fails with the numbers of Win32, which are not those of `errno`. */
  hasNoErrno: isWindows,
  /** There is no SIGSTOP, and a signal cannot be caught: it ends the process. */
  hasNoSignals: isWindows,
});
