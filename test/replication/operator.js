// NATS's decentralised authentication: an operator signs accounts, and an account signs its users.
import { nkeys } from '@nats-io/transport-node';

const UNLIMITED = { subs: -1, data: -1, payload: -1 };
const JETSTREAM = { mem_storage: -1, disk_storage: -1, streams: -1, consumer: -1 };

function jwtOf(issuer, subject, claims) {
  const encoded = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
  const [iss, sub] = [issuer.getPublicKey(), subject.getPublicKey()];
  const parts = [
    { typ: 'JWT', alg: 'ed25519-nkey' },
    { iss, sub, nats: { ...claims, version: 2 } },
  ];
  const signed = parts.map(encoded).join('.');
  return `${signed}.${Buffer.from(issuer.sign(Buffer.from(signed))).toString('base64url')}`;
}

/** The settings of a server that trusts a new operator, and the creds file of a user with JetStream. */
export function newOperator() {
  const [operator, user] = [nkeys.createOperator(), nkeys.createUser()];
  const [system, account] = [nkeys.createAccount(), nkeys.createAccount()];
  const entryOf = (key, more) => {
    const limits = { ...UNLIMITED, conn: -1, ...more };
    return `${key.getPublicKey()}: ${jwtOf(operator, key, { type: 'account', limits })}`;
  };
  const block = (name, text) => `-----BEGIN ${name}-----\n${text}\n------END ${name}------\n`;
  const seed = Buffer.from(user.getSeed()).toString();
  const jwt = jwtOf(account, user, { type: 'user', ...UNLIMITED });
  return {
    settings: [
      `operator: ${jwtOf(operator, operator, { type: 'operator' })}`,
      `system_account: ${system.getPublicKey()}`,
      'resolver: MEMORY',
      `resolver_preload: { ${entryOf(system)}, ${entryOf(account, JETSTREAM)} }`,
    ],
    creds: `${block('NATS USER JWT', jwt)}\n${block('USER NKEY SEED', seed)}`,
    seed,
  };
}
