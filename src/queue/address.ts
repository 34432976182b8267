/** Reads `--queue`. No error quotes it, since it may hold a password. */
import { ExitCode, MirrorError } from '../errors.js';

export interface QueueAddress {
  /** For messages; holds no secret. */
  readonly name: string;
  readonly host: string;
  readonly port: number;
  readonly db: number;
  readonly username: string | undefined;
  readonly password: string | undefined;
  readonly isTls: boolean;
}

const DEFAULT_PORT = 6379;

export function parseQueue(text: string): QueueAddress {
  const address = addressOf(text);
  if (address) return address;
  throw new MirrorError(
    '--queue is not the URL of a Redis server.',
    'Write redis://host[:port][/database number], or rediss:// for TLS. Put a login, [user]:password@, before the host. Percent-encode / ? # and % in a password.',
    ExitCode.usage,
  );
}

function addressOf(text: string): QueueAddress | undefined {
  try {
    const { protocol, hostname, port, pathname, username, password, search, hash } = new URL(text);
    // Part of an unescaped password would be taken for one of these, and the part before it for the host.
    if (!/^rediss?:$/.test(protocol) || !hostname || !/^\/?\d*$/.test(pathname) || search || hash) return undefined;
    const [db, number] = [Number(pathname.slice(1)), Number(port || DEFAULT_PORT)];
    return {
      name: `${hostname}:${number}${db > 0 ? `/${db}` : ''}`,
      host: hostname.replace(/^\[|\]$/g, ''),
      port: number,
      db,
      username: decodeURIComponent(username) || undefined,
      password: decodeURIComponent(password) || undefined,
      isTls: protocol === 'rediss:',
    };
  } catch {
    return undefined;
  }
}
