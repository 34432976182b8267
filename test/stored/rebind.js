// A sample names servers that are gone. These make a test's servers stand for them, by as few edits as that takes.
import { hash } from 'node:crypto';
import { crc32 } from 'node:zlib';
import { UUID } from 'mongodb';
import { letterId } from '../../src/jobs/letters/queue.js';
import { documentsIn, STAND_IN_FOLDER, textOf } from './samples.js';

export async function identityOf(deployment) {
  const { config } = await deployment.admin({ replSetGetConfig: 1 });
  return { name: config._id, id: config.settings.replicaSetId.toHexString() };
}

/** No server takes a replica set id from outside, but it does take a collection's. */
export function createWithId(deployment, namespace, id) {
  const [database, create] = namespace.split('.');
  const idIndex = { v: 2, key: { _id: 1 }, name: '_id_' };
  return deployment.admin({
    applyOps: [{ op: 'c', ns: `${database}.$cmd`, ui: new UUID(id), o: { create, idIndex } }],
  });
}

/** `old` has the sample's `source` and `destination` identities. */
export async function onServers(text, old, { source, dest, folder }) {
  const [from, to] = await Promise.all([identityOf(source), identityOf(dest)]);
  return text
    .replaceAll(old.source.id, from.id)
    .replaceAll(old.destination.id, to.id)
    .replaceAll(STAND_IN_FOLDER, folder);
}

/** For a source that has just been given the data that the old one had at those positions. */
export const atPosition = (text, position) => text.replace(/(?<=")\d{10}:\d+(?=\\?")/g, position);

const numberOf = (position) => position.split(':').reduce((sum, half) => (sum << 32n) + BigInt(half), 0n);

export const spoolName = (start) => `${numberOf(start).toString(16).padStart(16, '0')}.v1.spool`;

/** Moves each record, which has one entry, to its position. */
export function spoolAt(sample, positions) {
  const bytes = Buffer.from(sample);
  let at = 0;
  for (const position of positions) {
    const record = bytes.subarray(at, at + 17 + bytes.readUInt32LE(at));
    record.writeBigUInt64LE(numberOf(position), record.indexOf(record.subarray(8, 16), 17));
    record.writeBigUInt64LE(numberOf(position), 8);
    record.writeUInt32LE(crc32(record.subarray(8)), 4);
    at += record.length;
  }
  return bytes;
}

const digestOf = (content, length) => hash('sha256', JSON.stringify(content)).slice(0, length);

/** A dead letter's `ends`, as version 1 makes it. */
export const endsOf = ([from, to]) => digestOf([from, 'app.items', to, 'out.items'], 16);

/** The `_id` that the letter in the sample's collection has with those `ends`. */
export function letterIdOf(ends) {
  const [{ ref }] = documentsIn(textOf('v1/live.letters.collection.jsonl'));
  const id = letterId({ stage: 'main', ends, stored: Buffer.from(ref, 'base64') });
  return hash('sha256', Buffer.from(`live\0${id}`, 'utf16le')).slice(0, 32);
}

/** Where version 1 keeps an interrupted `mirror verify --showValues` of the shop. */
export function verificationName(sides) {
  const rules = [{ include: ['shop'], exclude: ['shop.cache'] }, ['shop=store'], null, false, true, false];
  return `mirror.bookmark.verify-${digestOf([sides, rules, null], 12)}`;
}
