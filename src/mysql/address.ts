import { ExitCode, MirrorError } from '../common/errors.js';
import { readAuthority } from './tls.js';

export interface Address {
  readonly host: string;
  readonly port: number;
  readonly user: string;
  readonly password: string;
  readonly database: string;
  readonly tls: { readonly ca?: string } | undefined;
  /** Without the login. */
  readonly name: string;
}

const malformed = (problem: string) =>
  new MirrorError(
    `a MySQL address ${problem}.`,
    // Apart from its scheme, or the example would be hidden as a login.
    'After mysql:// write user:password@host:port/database, with ?tls=true or ?tlsCAFile=PATH for TLS, and percent-encode special characters.',
    ExitCode.usage,
  );

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw malformed('has a % that encodes nothing');
  }
}

export async function addressOf(uri: string): Promise<Address> {
  if (!URL.canParse(uri) || uri.includes('#'))
    throw malformed('is malformed, as when its password has a / or a # that is not percent-encoded');
  const url = new URL(uri);
  if (!url.hostname) throw malformed('has no host');
  if (!url.username) throw malformed('has no user');
  if (!/^\/[^/]+$/.test(url.pathname)) throw malformed('must name one database');
  const [port, database] = [Number(url.port || 3306), decoded(url.pathname.slice(1))];
  return {
    host: url.hostname.replace(/^\[|\]$/g, ''),
    port,
    user: decoded(url.username),
    password: decoded(url.password),
    database,
    tls: await tlsOf(url.searchParams),
    name: `${url.hostname}:${port}/${database}`,
  };
}

async function tlsOf(options: URLSearchParams): Promise<Address['tls']> {
  if ([...options.keys()].some((name) => name !== 'tls' && name !== 'tlsCAFile'))
    throw malformed('has an option other than tls and tlsCAFile');
  if (new Set(options.keys()).size < options.size) throw malformed('has an option twice');
  const [tls, path] = [options.get('tls'), options.get('tlsCAFile')];
  if (tls !== null && tls !== 'true' && tls !== 'false') throw malformed('has a tls that is neither true nor false');
  if (path === null) return tls === 'true' ? {} : undefined;
  if (tls === 'false') throw malformed('has a tlsCAFile beside tls=false');
  return { ca: await readAuthority(path) };
}
