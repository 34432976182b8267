/** Reads `--queue`. No error quotes it, since it may hold a password. */
import { usageError } from '../common/errors.js';

const TLS_OPTIONS = ['tlsCAFile', 'tlsCertificateKeyFile'] as const;

/** Paths, under the names that a MongoDB connection string has for them. */
export type TlsFiles = Readonly<Partial<Record<(typeof TLS_OPTIONS)[number], string>>>;

export interface QueueAddress {
  /** For messages; holds no secret. */
  readonly name: string;
  readonly host: string;
  readonly port: number;
  readonly db: number;
  readonly username: string | undefined;
  readonly password: string | undefined;
  /** Missing without TLS. */
  readonly tls: TlsFiles | undefined;
}

const DEFAULT_PORT = 6379;

export function parseQueue(text: string): QueueAddress {
  const address = addressOf(text);
  if (address) return { ...address, tls: tlsFilesOf(new URL(text)) };
  throw usageError(
    '--queue is not the URL of a Redis server.',
    'Write redis://host[:port][/database number], or rediss:// for TLS. Put a login, [user]:password@, before the host. Percent-encode / ? # and % in a password.',
  );
}

function tlsFilesOf({ protocol, searchParams }: URL): TlsFiles | undefined {
  if ([...searchParams.keys()].some((name) => !TLS_OPTIONS.some((known) => known === name))) {
    throw usageError(
      `--queue has an option other than ${TLS_OPTIONS.join(' and ')}.`,
      'Leave it out: rediss:// turns TLS on. Percent-encode / ? # and % in a password.',
    );
  }
  if (protocol === 'rediss:') return Object.fromEntries(searchParams);
  if (searchParams.size === 0) return undefined;
  throw usageError('--queue names a TLS file, but redis:// has no TLS.', 'Write rediss://.');
}

function addressOf(text: string): Omit<QueueAddress, 'tls'> | undefined {
  try {
    const { protocol, hostname, port, pathname, username, password, hash } = new URL(text);
    // Part of an unescaped password would be taken for one of these, and the part before it for the host.
    if (!/^rediss?:$/.test(protocol) || !hostname || !/^\/?\d*$/.test(pathname) || hash) return undefined;
    const [db, number] = [Number(pathname.slice(1)), Number(port || DEFAULT_PORT)];
    return {
      name: `${hostname}:${number}${db > 0 ? `/${db}` : ''}`,
      host: hostname.replace(/^\[|\]$/g, ''),
      port: number,
      db,
      username: decodeURIComponent(username) || undefined,
      password: decodeURIComponent(password) || undefined,
    };
  } catch {
    return undefined;
  }
}
