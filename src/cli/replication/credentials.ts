/* Reads the files of `--creds` and `--nkey`. */
import { loadClients } from '../../replication/clients.js';
import type { ClusterOptions } from '../../replication/nats.js';
import { readSecretFile } from '../bounded-read.js';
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
  return readSecretFile(flag, file).toString().replaceAll('\r\n', '\n').trim();
}
