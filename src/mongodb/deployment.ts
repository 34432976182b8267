/** What a side is: its kind, version, identity and privileges. */

import type { Collection } from '../bookmark/format.js';
import { CLUSTER_NAME } from '../bookmark/format.js';
import { documentAt, field, flagAt, stringAt } from '../bson/reader.js';
import type { Fields } from '../bson/writer.js';
import { ExitCode, MirrorError, TransientError } from '../common/errors.js';
import type { Located } from '../engine/contracts.js';
import { databaseOf, nameOf } from '../namespaces/namespace.js';
import type { Connection } from './connection.js';
import { queryAll } from './cursor.js';
import { noneIfRefused } from './errors.js';
import { BUCKETS, Privileges } from './privileges.js';

export interface Deployment extends Located {
  readonly connection: Connection;
  readonly isReplicaSet: boolean;
  /** Reached through a mongos. */
  readonly isSharded: boolean;
  /** One shard of a cluster, reached past its mongos. False if the user may not ask. */
  readonly isShard: boolean;
  /** A replica set or a cluster: it logs its changes, and has majorities. */
  readonly isReplicated: boolean;
  /** Whether the connection reaches one secondary alone. */
  readonly isSecondary: boolean;
  readonly version: string;
  /** Its feature compatibility version, if the user may ask for it. */
  readonly compatibility: string | undefined;
  readonly privileges: Privileges;
}

export async function examine(connection: Connection): Promise<Deployment> {
  const { side } = connection;
  const [hello, build, parameters, privileges] = await Promise.all([
    connection.command('admin', { isMaster: 1 }),
    connection.command('admin', { buildInfo: 1 }).catch(() => undefined),
    connection.command('admin', { getParameter: 1, featureCompatibilityVersion: 1 }).catch(() => undefined),
    Privileges.of(connection),
  ]);
  if (privileges.lacksLogin) {
    throw new MirrorError(
      `the ${side} requires a login, and none was given.`,
      'Put user:password@ before the host in the connection string.',
      ExitCode.refused,
    );
  }
  const name = stringAt(hello, 'setName');
  if (name === undefined && field(hello, 'isreplicaset')) {
    throw new MirrorError(
      `the ${side} was started as a replica set member, but the set is not initiated.`,
      'Run rs.initiate() there first.',
      ExitCode.refused,
    );
  }
  const isSecondary = connection.client.options.directConnection && flagAt(hello, 'secondary');
  const primary = stringAt(hello, 'primary');
  if (isSecondary && primary && side === 'destination') {
    throw new MirrorError(
      `the destination is a direct connection to a secondary, and the primary is ${primary}.`,
      "Give the primary's address, or leave directConnection=true out.",
      ExitCode.refused,
    );
  }
  const [isShard, located] = await Promise.all([
    name !== undefined && isOfCluster(connection),
    locate(connection, hello),
  ]);
  return {
    connection,
    isSecondary,
    isReplicaSet: name !== undefined,
    isSharded: isMongos(hello),
    isShard,
    isReplicated: name !== undefined || isMongos(hello),
    ...located,
    version: stringAt(build ?? hello, 'version') ?? '4.4',
    compatibility:
      parameters && stringAt(documentAt(parameters, 'featureCompatibilityVersion') ?? parameters, 'version'),
    privileges,
  };
}

export const isMongos = (hello: Buffer) => stringAt(hello, 'msg') === 'isdbgrid';

/** Without its long sections. */
export const BRIEF_STATUS = { serverStatus: 1, metrics: 0, locks: 0, wiredTiger: 0, tcmalloc: 0 };

async function isOfCluster(connection: Connection): Promise<boolean> {
  const [status] = await connection.command('admin', BRIEF_STATUS).then((reply) => [reply], noneIfRefused);
  return status !== undefined && field(status, 'sharding') !== undefined;
}

export async function locate(connection: Connection, hello: Buffer): Promise<Located> {
  const identity = isMongos(hello)
    ? { name: CLUSTER_NAME, id: await clusterId(connection) }
    : { name: stringAt(hello, 'setName'), id: await replicaSetId(connection) };
  return { identity, instance: processOf(hello) ?? connection.side };
}

/** Differs between members, and after a restart. */
export function processOf(hello: Buffer): string | undefined {
  return field(documentAt(hello, 'topologyVersion') ?? hello, 'processId')?.bytes.toString('hex');
}

/** `replSetGetConfig` has it too, but is not in the `backup` role. Members ask each other for it this way. */
async function replicaSetId(connection: Connection): Promise<string | undefined> {
  const reply = await connection.command('admin', { ping: 1, $replData: 1 }).catch((error: unknown) => {
    if (error instanceof TransientError) throw error;
  });
  const metadata = reply && documentAt(reply, '$replData');
  return metadata ? field(metadata, 'replicaSetId')?.bytes.toString('hex') : undefined;
}

async function clusterId(connection: Connection): Promise<string | undefined> {
  const [version] = await queryAll(connection, 'config', { find: 'version' }).catch(noneIfRefused);
  return version && field(version, 'clusterId')?.bytes.toString('hex');
}

export function isAtLeast({ version }: Pick<Deployment, 'version'>, major: number, minor = 0): boolean {
  const [actualMajor = 0, actualMinor = 0] = version.split('.').map(Number);
  return actualMajor > major || (actualMajor === major && actualMinor >= minor);
}

/** Whether it stores what that release introduced, which a lower feature compatibility version prevents. */
export const supports = ({ version, compatibility = version }: Deployment, major: number, minor = 0) =>
  isAtLeast({ version: compatibility }, major, minor);

export function describeVersion({ version, compatibility }: Deployment): string {
  const isBehind = compatibility !== undefined && !version.startsWith(`${compatibility}.`);
  return isBehind ? `${version} with feature compatibility version ${compatibility}` : version;
}

/** Where a collection's documents are, and the fields that a command needs to reach them. */
export interface Storage {
  readonly database: string;
  readonly name: string;
  readonly fields: Fields;
}

/** A time series is mirrored as its buckets. From 8.3 those are reached through the series' own name. */
export function storageOf(deployment: Deployment, namespace: string, kind: Collection['kind']): Storage {
  const [database, name] = [databaseOf(namespace), nameOf(namespace)];
  if (kind !== 'timeseries') return { database, name, fields: {} };
  if (isAtLeast(deployment, 8, 3)) return { database, name, fields: { rawData: true } };
  return { database, name: BUCKETS + name, fields: {} };
}

/** The name that users know a stored collection by. */
export function logicalNamespace(namespace: string): string {
  const name = nameOf(namespace);
  return name.startsWith(BUCKETS) ? `${databaseOf(namespace)}.${name.slice(BUCKETS.length)}` : namespace;
}
