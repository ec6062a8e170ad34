/* The NATS client drops the credentials and the scheme of a URL, so they are taken out here. */
import { unescape } from 'node:querystring';

export interface Address {
  host: string;
  port: number;
  needsTls: boolean;
  credentials: { user?: string; pass?: string; token?: string };
}

const DEFAULT_PORT = 4222;
const FORM =
  /^(?:(nats|tls):\/\/)?(?:(?!\w+:\/\/)(.*)@)?(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d+))?\/?$/i;

export function parseAddress(text: unknown): Address | undefined {
  const match = typeof text === 'string' && FORM.exec(text.trim());
  if (!match) return undefined;
  const [, scheme, secret, ipv6, name, digits] = match as (string | undefined)[];
  const port = Number(digits ?? DEFAULT_PORT);
  if (port < 1 || port > 65_535) return undefined;
  const needsTls = scheme?.toLowerCase() === 'tls';
  return { host: ipv6 ?? (name as string), port, needsTls, credentials: credentialsOf(secret) };
}

/** All of an address that may be shown. */
export function hostAndPort({ host, port }: Address): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}

function credentialsOf(secret: string | undefined): Address['credentials'] {
  if (!secret) return {};
  const colon = secret.indexOf(':');
  if (colon < 0) return { token: unescape(secret) };
  return { user: unescape(secret.slice(0, colon)), pass: unescape(secret.slice(colon + 1)) };
}
