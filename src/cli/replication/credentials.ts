/* Reads the files of `--creds` and `--nkey`. */
import { MiB } from '../../base/limits.js';
import { loadClients } from '../../replication/clients.js';
import type { ClusterOptions } from '../../replication/nats.js';
import { readFileUpTo } from '../bounded-read.js';
import { Failure } from '../failure.js';
import type { Flags } from '../flags.js';

export function authenticatorsOf({ creds, nkey }: Flags): ClusterOptions['authenticator'] {
  const { credsAuthenticator, nkeyAuthenticator } = loadClients().transport;
  // The client takes a creds file only if every line, the last too, ends with a bare line feed.
  return [
    ...(creds ? [credsAuthenticator(Buffer.from(`${textOf('--creds', creds)}\n`))] : []),
    ...(nkey ? [nkeyAuthenticator(Buffer.from(textOf('--nkey', nkey)))] : []),
  ];
}

function textOf(flag: string, file: string): string {
  try {
    return readFileUpTo(file, MiB, 'a file of credentials')
      .toString()
      .replaceAll('\r\n', '\n')
      .trim();
  } catch (error) {
    const { code, syscall } = error as NodeJS.ErrnoException;
    if (!syscall) throw error;
    // The system's message shows the name, which may be the secret itself in place of its file.
    throw new Failure(`${flag} must name a file, and that cannot be read (${code})`);
  }
}
