/* Turns flags and the environment into the options of `sluicedb/nats`. */
import type { FollowOptions } from '../../replication/nats.js';
import { STAND_INS } from '../database-options.js';
import { readEncryptionKey } from '../encryption-key.js';
import { hasCode, usageError } from '../failure.js';
import type { FlagName, Flags } from '../flags.js';
import { interruption } from '../interrupt.js';
import { authenticatorsOf } from './credentials.js';
import { snapshotReporter } from './status.js';

export const CLUSTER_FLAGS: FlagName[] = [
  'servers',
  'stream',
  'timeout',
  'creds',
  'nkey',
  'tls-ca',
  'tls-cert',
  'tls-key',
];

export const CREDENTIALS_HELP =
  'It logs in with NATS_USER and NATS_PASSWORD, or NATS_TOKEN, if set.';

export type CommandOptions = FollowOptions & { signal: AbortSignal };

export function clusterOptions(flags: Flags): CommandOptions {
  const { NATS_URL, NATS_USER, NATS_PASSWORD, NATS_TOKEN } = process.env;
  const servers = (flags.servers ?? (NATS_URL ? [NATS_URL] : [])).flatMap((each) =>
    each.split(','),
  );
  if (servers.length === 0) throw usageError('Give --servers, or set NATS_URL');
  if (flags.stream === undefined) throw usageError('Give --stream');
  const tls = { caFile: flags['tls-ca'], certFile: flags['tls-cert'], keyFile: flags['tls-key'] };
  return {
    servers,
    stream: flags.stream,
    replicas: flags.replicas,
    timeout: flags.timeout,
    snapshots: flags.snapshots,
    snapshotAfter: flags['snapshot-after'],
    user: NATS_USER || undefined,
    pass: NATS_PASSWORD || undefined,
    token: NATS_TOKEN || undefined,
    authenticator: authenticatorsOf(flags),
    tls: Object.values(tls).some(Boolean) ? tls : undefined,
    encryptionKey: readEncryptionKey(flags),
    onSnapshot: snapshotReporter(),
    // The command ends with that error, so it needs no warning too.
    onFailure: () => undefined,
    signal: interruption(),
  };
}

/** Whether the root database needs a custom encoder shows only when the copy is opened without one. */
export async function withAnyEncoders<T>(
  options: FollowOptions,
  attempt: (options: FollowOptions) => Promise<T>,
): Promise<T> {
  let mismatch: unknown;
  for (const standIns of STAND_INS) {
    try {
      return await attempt({ ...options, ...standIns });
    } catch (error) {
      if (!hasCode(error, 'SLUICE_SETTINGS_MISMATCH')) throw error;
      mismatch ??= error;
    }
  }
  throw mismatch;
}
