/** Turns what the user typed into a connection, or into an error that names the cause and never the password. */

import { isMainThread } from 'node:worker_threads';
import { MongoClient, type MongoClientOptions, MongoServerSelectionError } from 'mongodb';
import { ConnectionString } from 'mongodb-connection-string-url';
import { certificateFaultOf, certificateRemedy } from '../common/certificates.js';
import { ExitCode, MirrorError, messageOf, systemCodeOf } from '../common/errors.js';
import { installLine } from '../common/install-line.js';
import { Connection } from './connection.js';
import { Code, codeOf, type SideName } from './errors.js';
import { missingPackage } from './optional-packages.js';

export type UriOption = readonly [name: string, value: string];

export interface Address {
  /** A connection string, `host:port` or `set/host1,host2`. */
  readonly uri: string;
  readonly username?: string | undefined;
  readonly password?: string | undefined;
  readonly authenticationDatabase?: string | undefined;
  readonly awsSessionToken?: string | undefined;
  /** These replace the connection string's options of the same names. */
  readonly options?: readonly UriOption[] | undefined;
  /** Added to the remedy if no connection can be made. */
  readonly advice?: string | undefined;
}

const REACH_TIMEOUT_MS = 5000;
/** How many times to wait again for a set that answers but is still electing its primary. */
const ELECTION_WAITS = 3;
const INCOMPATIBLE_WIRE_VERSION = /wire version/;

export function parseAddress(side: SideName, text: string): ConnectionString {
  const malformed = (reason: string, remedy: string) =>
    new MirrorError(`the ${side}'s connection string ${reason}.`, remedy, ExitCode.usage);
  const uri = withScheme(text.trim());
  if (hasUnescapedLogin(uri)) {
    throw malformed(
      'has a user name or password with characters that must be percent-encoded',
      `Write @ as %40, : as %3A, / as %2F, % as %25, # as %23, ? as %3F and a space as %20, or pass the password with ${
        side === 'destination' ? '--destinationPassword' : '--password'
      }.`,
    );
  }
  try {
    return new ConnectionString(uri);
  } catch {
    // The parser's message may quote the string.
    throw malformed(
      'is malformed',
      'Write mongodb://host:port/?options, host:port or set/host1,host2. A login goes before the host.',
    );
  }
}

function withScheme(text: string): string {
  if (text.includes('://')) return text;
  const [, set, hosts] = /^([^/@:,]+)\/([^/?]+)$/.exec(text) ?? [];
  return set ? `mongodb://${hosts}/?replicaSet=${encodeURIComponent(set)}` : `mongodb://${text}`;
}

/** Left to the driver, part of such a password would be taken for a host and printed. */
function hasUnescapedLogin(uri: string): boolean {
  const rest = uri.slice(uri.indexOf('://') + 3).replace(/^([^@]*@[^@/?]*\/?[^@/?]*)\?\w+=.*$/s, '$1');
  const login = rest.slice(0, Math.max(rest.lastIndexOf('@'), 0));
  return /[/?#@[\]]|%(?![0-9a-f]{2})|:.*:/is.test(login);
}

export async function connect(side: SideName, address: Address, stallTimeoutMS: number): Promise<Connection> {
  const { uri, options } = clientSettings(side, address, stallTimeoutMS);
  for (let waits = 0; ; waits++) {
    const client = createClient(side, uri, options);
    requireDriverPackages(side, client);
    try {
      await client.connect();
      return new Connection(side, client);
    } catch (error) {
      await client.close();
      if (waits >= ELECTION_WAITS || !isElecting(error)) throw explain(error, side, uri, address.advice);
    }
  }
}

export function clientSettings(side: SideName, address: Address, stallTimeoutMS: number) {
  const uri = parseAddress(side, address.uri);
  const replaced = new Set(address.options?.map(([name]) => name.toLowerCase()));
  for (const key of [...uri.searchParams.keys()]) {
    if (replaced.has(key.toLowerCase().replace(/^ssl$/, 'tls'))) uri.searchParams.delete(key);
  }
  for (const [name, value] of address.options ?? []) uri.searchParams.append(name, value);
  // An application's connection string may prefer secondaries, which only the source's reads can honour.
  for (const key of [...uri.searchParams.keys()]) {
    if (side !== 'source' && /^(readPreference|readPreferenceTags|maxStalenessSeconds)$/i.test(key))
      uri.searchParams.delete(key);
  }
  const given = new Set([...uri.searchParams.keys()].map((key) => key.toLowerCase()));
  const defaults = {
    appName: isMainThread ? 'mirror' : 'mirror worker',
    serverSelectionTimeoutMS: REACH_TIMEOUT_MS,
    connectTimeoutMS: 2 * REACH_TIMEOUT_MS,
    socketTimeoutMS: stallTimeoutMS,
    // The heartbeats tell how far behind its secondaries are.
    ...(side === 'destination' && { heartbeatFrequencyMS: 1000 }),
  };
  const options: MongoClientOptions = {
    ...Object.fromEntries(Object.entries(defaults).filter(([name]) => !given.has(name.toLowerCase()))),
    // Each command states its own write concern; a `w=0` in the string must not hide a failure.
    writeConcern: { w: 'majority' },
  };
  if (address.username !== undefined) uri.username = encodeURIComponent(address.username);
  if (address.password !== undefined) uri.password = encodeURIComponent(address.password);
  if (address.authenticationDatabase) options.authSource = address.authenticationDatabase;
  // The driver takes an AWS key only from a provider.
  if (uri.searchParams.get('authMechanism')?.toUpperCase() === 'MONGODB-AWS' && uri.username) {
    const key = {
      accessKeyId: decodeURIComponent(uri.username),
      secretAccessKey: decodeURIComponent(uri.password),
      sessionToken: address.awsSessionToken,
    };
    options.authMechanismProperties = { AWS_CREDENTIAL_PROVIDER: async () => key };
    Object.assign(uri, { username: '', password: '' });
  }
  return { uri, options };
}

function requireDriverPackages(side: SideName, { options }: MongoClient): void {
  const { credentials, compressors, proxyHost } = options;
  for (const feature of [credentials?.mechanism, ...compressors, proxyHost && 'proxyHost']) {
    const missing = feature && missingPackage(feature);
    if (!missing) continue;
    throw new MirrorError(
      `the ${side}'s connection uses ${feature}, which needs the package ${missing}. That is not installed.`,
      installLine(missing),
      ExitCode.refused,
    );
  }
}

function createClient(side: SideName, uri: ConnectionString, options: MongoClientOptions): MongoClient {
  try {
    return new MongoClient(uri.toString(), options);
  } catch (error) {
    throw new MirrorError(
      `the ${side}'s connection string is not valid: ${messageOf(error)}`,
      'Correct it and run again.',
      ExitCode.usage,
    );
  }
}

const membersOf = (error: unknown) =>
  error instanceof MongoServerSelectionError ? [...(error.reason?.servers.values() ?? [])] : [];

const isElecting = (error: unknown) => membersOf(error).some((member) => member.type === 'RSSecondary');

const isBadKey = (error: unknown): boolean =>
  error instanceof Error && (systemCodeOf(error)?.startsWith('ERR_OSSL_') || isBadKey(error.cause));

function explain(error: unknown, side: SideName, uri: ConnectionString, advice?: string): MirrorError {
  const advised = (remedy: string) => (advice ? `${remedy}\n${advice}` : remedy);
  const refused = (cause: string, remedy: string) => new MirrorError(cause, remedy, ExitCode.refused, { cause: error });
  const hosts = uri.hosts.join(',');
  const members = membersOf(error);
  if (codeOf(error) === Code.AuthenticationFailed) {
    return refused(
      `the ${side} (${hosts}) refused the login of "${decodeURIComponent(uri.username)}": authentication failed.`,
      'Check the user name, the password and the database that holds the user (authSource=… in the connection string).',
    );
  }
  if (['ENOENT', 'EACCES', 'EISDIR'].includes(systemCodeOf(error) ?? '')) {
    return refused(
      `a TLS file of the ${side} cannot be read: ${messageOf(error)}`,
      'Check the path of the certificate or the key. A relative one starts from the current folder.',
    );
  }
  if (INCOMPATIBLE_WIRE_VERSION.test(messageOf(error))) {
    return refused(
      `the ${side} (${hosts}) runs a server version that the driver does not speak: ${messageOf(error)}`,
      'mirror needs MongoDB 4.4 or later. Upgrade that deployment in place to 4.4 first, or move it with mongodump and mongorestore.',
    );
  }
  if (isElecting(error) || members.some((member) => member.type === 'RSGhost')) {
    return refused(
      `the ${side} (${hosts}) answers, but has no primary.`,
      'Look at rs.status() there. A new replica set needs rs.initiate() first.',
    );
  }
  const causes = [error, ...members.map((member) => member.error)];
  if (causes.some(isBadKey)) {
    return refused(
      `the ${side}'s client certificate or its key cannot be read: ${messageOf(error)}`,
      "Check the key's password, and that the file holds both the certificate and the key, as PEM.",
    );
  }
  const fault = causes.map(certificateFaultOf).find(Boolean);
  if (fault) {
    const trust = 'Add tlsCAFile=… to the connection string, with the certificate of the authority that signed it.';
    return refused(
      `the ${side} (${hosts}) shows a certificate that is ${fault}: ${messageOf(error)}`,
      advised(certificateRemedy(fault, trust)),
    );
  }
  const set = uri.searchParams.get('replicaSet');
  // The driver forgets a server that answers with another set's name, or with none.
  if (set && error instanceof MongoServerSelectionError && members.length === 0) {
    return refused(
      `the ${side} (${hosts}) answers, but not as a member of the replica set ${set}.`,
      'Correct the name, or leave replicaSet out. db.hello().setName there tells it.',
    );
  }
  const seeds = uri.hosts.map((host) => (/:\d+$/.test(host) ? host : `${host}:27017`).toLowerCase());
  const advertised = members.map((member) => member.address).filter((address) => !seeds.includes(address));
  if (advertised.length > 0 && !uri.isSRV) {
    return refused(
      `the ${side} (${hosts}) answers, but its replica set advertises addresses that cannot be reached: ${advertised.join(', ')}.`,
      'Behind Docker or a tunnel, give the address of the primary and add directConnection=true to the connection string.',
    );
  }
  return refused(
    `the ${side} (${hosts}) cannot be reached: ${messageOf(error)}`,
    advised(
      'Check the address, that the server is running, the firewall, and the tls and replicaSet options of the connection string.',
    ),
  );
}
