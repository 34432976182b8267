/** Turns the events of a change stream into the oplog entries that they stand for, so that one decoder serves both. */
import { documentAt, field, flagAt, items, stringAt, timestampAt } from '../../bson/reader.js';
import { build, type Fields, spread, timestamp, uuid, without } from '../../bson/writer.js';
import type { Position } from '../../engine/position.js';

export const DOCUMENT_EVENTS = ['insert', 'update', 'replace', 'delete'];

/** An index counts from its commit. A resharded collection has a new UUID, under which it is found again. */
const WITHOUT_EFFECT = new Set([
  'invalidate',
  'startIndexBuild',
  'abortIndexBuild',
  'reshardBegin',
  'reshardBlockingWrites',
  'reshardDoneCatchUp',
  'reshardCollection',
  'migrateChunkToNewShard',
  'migrateLastChunkFromShard',
  'endOfTransaction',
]);

/** The server fills these without events, and then renames them. */
const TEMPORARY = /^tmp\w{5}\.(convertToCapped\.|renameCollection$)/;

/** A resume token is hex. It begins with a type byte and its time. */
export function positionOfToken(token: Buffer | undefined): Position {
  const data = token && stringAt(token, '_data');
  return data ? BigInt(`0x${data.slice(2, 18)}`) : 0n;
}

/**
 * A view has none. Before 6.0, whose events have no `wallTime`, only the token has it: as binary of 16 bytes and
 * subtype 4, after four short fields.
 */
function uuidOf(event: Buffer) {
  if (field(event, 'wallTime')) return field(event, 'collectionUUID');
  const token = stringAt(documentAt(event, '_id') ?? event, '_data') ?? '';
  const [, hex] = /^.{18}(?:..){1,16}?6[EF]5A1004(.{32})/.exec(token) ?? [];
  return hex === undefined ? undefined : uuid(hex);
}

function namespaceIn(event: Buffer, name: string): [database: string, collection: string] {
  const namespace = documentAt(event, name) ?? event;
  return [stringAt(namespace, 'db') ?? '', stringAt(namespace, 'coll') ?? ''];
}

export function entriesOf(event: Buffer): Buffer[] {
  const type = stringAt(event, 'operationType') ?? '';
  const [database, name] = namespaceIn(event, 'ns');
  const ns = `${database}.${name}`;
  if (WITHOUT_EFFECT.has(type) || name.startsWith('system.resharding.')) return [];
  const [ts, ui] = [timestamp(timestampAt(event, 'clusterTime') ?? 0n), uuidOf(event)];
  if (DOCUMENT_EVENTS.includes(type)) return [build({ ts, ns, ui, ...writeOf(type, event) })];
  const description = documentAt(event, 'operationDescription') ?? build({});
  if (!ui && ['create', 'modify', 'drop'].includes(type)) {
    const o = { _id: ns, ...spread(description) };
    return [build({ ts, op: type === 'drop' ? 'd' : 'i', ns: `${database}.system.views`, o })];
  }
  return commandsOf(type, event, description).map((o) => build({ ts, op: 'c', ns: `${database}.$cmd`, ui, o }));
}

/** What an event does not spell out becomes an empty update, which has the document read again. */
function writeOf(type: string, event: Buffer): Fields {
  const key = documentAt(event, 'documentKey');
  if (type === 'delete') return { op: 'd', o: key };
  const body = documentAt(event, type === 'update' ? 'rawUpdateDescription' : 'fullDocument');
  return type === 'insert' && body ? { op: 'i', o: body } : { op: 'u', o: body ?? {}, o2: key };
}

function commandsOf(type: string, event: Buffer, description: Buffer): Fields[] {
  const [database, name] = namespaceIn(event, 'ns');
  const indexes = items(documentAt(description, 'indexes'));
  switch (type) {
    case 'create':
      // cloneCollectionAsCapped fills its collection without events, and looks like any other create.
      if (flagAt(description, 'capped') && !TEMPORARY.test(name)) return [{ createFilled: name }];
      return [{ create: name, ...spread(description) }];
    case 'modify':
      return [{ collMod: name, ...spread(description) }];
    case 'createIndexes':
      return indexes.map((spec) => ({ createIndexes: name, spec }));
    case 'dropIndexes':
      return indexes.map((spec) => ({ dropIndexes: name, index: stringAt(spec, 'name') }));
    case 'rename': {
      const [to, dropTarget] = [namespaceIn(event, 'to').join('.'), field(description, 'dropTarget')];
      return [{ renameCollection: `${database}.${name}`, to, dropTarget, filled: TEMPORARY.test(name) }];
    }
    case 'shardCollection':
    case 'refineCollectionShardKey':
      return [{ shardCollection: name, key: documentAt(description, 'shardKey') }];
    case 'drop':
      return [{ drop: name }];
    case 'dropDatabase':
      return [{ drop: 'system.views' }, { dropDatabase: 1 }];
    default:
      return [{ [`${type} event`]: name, ...spread(without(event, '_id', 'ns')) }];
  }
}
