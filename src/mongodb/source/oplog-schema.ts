/** Turns the oplog's commands, and its writes to system collections, into schema changes. */
import { asString, documentAt, field, fields, flagAt, items, stringAt, uuidAt } from '../../bson/reader.js';
import { without } from '../../bson/writer.js';
import type { CollectionSpec, SchemaChange } from '../../engine/changes.js';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import { logicalNamespace } from '../deployment.js';
import { isSecondaryIndex, kindOf } from '../listing.js';
import { BUCKETS } from '../privileges.js';
import { render } from '../render.js';
import type { Entry } from './oplog-entry.js';

const VIEWS = 'system.views';
const ACCOUNTS = new Map<string, 'user' | 'role'>([
  ['admin.system.users', 'user'],
  ['admin.system.roles', 'role'],
]);

/** Commands that change neither documents nor anything that `listCollections` or `listIndexes` shows. */
const WITHOUT_EFFECT = new Set([
  // An index counts from its commit, and a transaction's entries are fetched at its commit.
  'startIndexBuild',
  'commitTransaction',
  'abortTransaction',
  'dbCheck',
  'dropIdent',
  'setMultikeyMetadata',
  'createDatabaseMetadata',
  'dropDatabaseMetadata',
  'modifyCollectionShardingIndexCatalog',
  // Keeps the buckets and their UUID.
  'upgradeDowngradeViewlessTimeseries',
]);

export const isSystemStore = (namespace: string) => nameOf(namespace) === VIEWS || ACCOUNTS.has(namespace);

export function unknownEntry({ op, o, id, raw, namespace }: Entry): SchemaChange {
  const name = op === 'c' ? asString(fields(o)[0]?.[1]) : nameOf(namespace.stored);
  const database = databaseOf(namespace.stored);
  // A command in admin may be about any collection.
  const guess = name && database !== 'admin' ? logicalNamespace(`${database}.${name}`) : undefined;
  return { kind: 'unknown', id, namespace: guess, entry: render(raw) };
}

export function specOf(id: string, namespace: string, options: Buffer, indexes: readonly Buffer[]): CollectionSpec {
  const unsupported = obstacleIn(options);
  // A copy: the options stay in the bookmark, and a view of a reply would keep the whole reply alive.
  return { id, namespace, kind: kindOf(options), options: Buffer.from(options), indexes, unsupported };
}

function obstacleIn(options: Buffer): string | undefined {
  if (documentAt(options, 'encryptedFields')) {
    return 'it uses Queryable Encryption, whose hidden state only an encrypting client can carry over';
  }
  if (field(options, 'clusteredIndex') && field(options, 'size')) {
    return 'convertToCapped made it both clustered and capped, which no server lets a client create';
  }
  return undefined;
}

export function decodeCommand(entry: Entry): SchemaChange[] {
  const { o, id } = entry;
  const [command = '', subject] = fields(o)[0] ?? [];
  const database = databaseOf(entry.namespace.stored);
  if (WITHOUT_EFFECT.has(command)) return [];
  if (command === 'dropDatabase') return [{ kind: 'dropDatabase', database }];
  const name = asString(subject);
  if (name === undefined) return [unknownEntry(entry)];
  if (command === 'drop' && name === VIEWS) return [{ kind: 'dropViews', database }];
  // Without a UUID a collMod is of a view, which is logged as a write to system.views as well.
  if (id === undefined) return command === 'collMod' ? [] : [unknownEntry(entry)];

  const stored = command === 'renameCollection' ? name : `${database}.${name}`;
  const collection = { id, namespace: logicalNamespace(stored) };
  const rest = without(o, command);
  switch (command) {
    case 'create':
      return [{ kind: 'create', spec: specOf(id, collection.namespace, without(rest, 'idIndex'), []) }];
    case 'drop':
      return [{ kind: 'drop', ...collection }];
    case 'renameCollection': {
      const to = logicalNamespace(stringAt(o, 'to') ?? '');
      // Only an event of a change stream gives `filled`.
      return [{ kind: 'rename', ...collection, to, replaces: uuidAt(o, 'dropTarget'), isFilled: flagAt(o, 'filled') }];
    }
    case 'collMod':
      return [{ kind: 'modify', ...collection, options: rest }];
    case 'createIndexes':
      return [
        { kind: 'createIndexes', ...collection, indexes: [documentAt(o, 'spec') ?? rest].filter(isSecondaryIndex) },
      ];
    case 'commitIndexBuild':
      return [{ kind: 'createIndexes', ...collection, indexes: items(documentAt(o, 'indexes')) }];
    case 'abortIndexBuild': {
      // Only on a time series can an unfinished index have been listed as finished.
      const indexes = stored === collection.namespace ? [] : items(documentAt(o, 'indexes'));
      return indexes.map((index) => ({ kind: 'dropIndex', ...collection, name: stringAt(index, 'name') ?? '' }));
    }
    case 'dropIndexes':
    case 'deleteIndexes':
      return [{ kind: 'dropIndex', ...collection, name: stringAt(o, 'index') ?? '' }];
    // No oplog has these two: they stand for events of a change stream.
    case 'shardCollection':
      return [{ kind: 'shard', ...collection, key: Buffer.from(documentAt(o, 'key') ?? rest) }];
    case 'createFilled':
      return [{ kind: 'appear', ...collection }];
    case 'truncateRange':
      return [{ kind: 'rewrite', ...collection }];
    default:
      return [unknownEntry(entry)];
  }
}

export function decodeSystemWrite(entry: Entry): SchemaChange[] {
  const { op, o, o2, namespace } = entry;
  const name = stringAt(o2 ?? o, '_id');
  if (name === undefined) return [unknownEntry(entry)];
  const type = ACCOUNTS.get(namespace.stored);
  if (type) return [{ kind: 'account', account: { type, name } }];
  if (op === 'd') return [{ kind: 'dropView', namespace: name }];
  const viewOn = stringAt(o, 'viewOn');
  if (viewOn === undefined) return [unknownEntry(entry)];
  // A time series is a view of its buckets, and comes and goes with them.
  if (viewOn === BUCKETS + nameOf(name)) return [];
  return [{ kind: 'putView', view: { namespace: name, definition: without(o, '_id') } }];
}
