/* The NATS clients are optional peers, so they are loaded by the first call that needs them. */
import type * as JetStream from '@nats-io/jetstream';
import type * as Objects from '@nats-io/obj';
import type * as Transport from '@nats-io/transport-node';
import { ownRequire } from '../base/own-files.js';
import { SluiceError } from '../index.js';

export interface Clients {
  transport: typeof Transport;
  jetstream: typeof JetStream;
  objects: typeof Objects;
}

export function loadClients(): Clients {
  try {
    return {
      transport: ownRequire('@nats-io/transport-node') as typeof Transport,
      jetstream: ownRequire('@nats-io/jetstream') as typeof JetStream,
      objects: ownRequire('@nats-io/obj') as typeof Objects,
    };
  } catch (cause) {
    const message =
      'Replication needs the NATS clients: ' +
      'npm install @nats-io/transport-node @nats-io/jetstream @nats-io/obj';
    throw new SluiceError('SLUICE_INCOMPLETE_INSTALL', message, { cause });
  }
}
