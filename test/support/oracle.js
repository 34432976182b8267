import { decode, readCatalog, readIndexes } from './catalog.js';
import { describeDocument, doc, fieldsOf, value } from './raw.js';

const BUCKETS = 'system.buckets.';
const NUMBER_TYPES = [0x01, 0x10, 0x12];
const SHOWN_DOCUMENTS = 3;

/**
 * @typedef {object} Expectation
 * @property {string[]} [only] The selected databases and namespaces of the source; all by default.
 * @property {string[]} [except] Those left out of the selection.
 * @property {Record<string, string>} [renames] Old name to new, of databases or namespaces.
 * @property {string[]} [ignore] Databases and namespaces of the destination that are not the mirror's.
 * @property {string[]} [keyIndexes] The names of indexes that only the destination has, for its shard keys.
 * @property {boolean} [indexes] False leaves indexes out of the comparison.
 */

/** Throws unless the destination holds exactly the selected data, options, indexes and views, and nothing else. */
export async function assertExact(source, dest, expectation) {
  const found = await differences(source, dest, expectation);
  if (found.length > 0) throw new Error(`the destination differs from the source:\n${found.join('\n')}`);
}

/** @param {Expectation} expectation */
export async function differences(
  source,
  dest,
  { only, except = [], renames = {}, ignore = [], indexes = true, keyIndexes = [] } = {},
) {
  const [ours, theirs] = await Promise.all([readCatalog(source), readCatalog(dest)]);
  const sameVersion = (await release(source)) === (await release(dest));
  const isSharded = Boolean(source.shards || dest.shards);
  const found = [];
  for (const [namespace, original] of ours) {
    if ((only && !listed(only, original)) || listed(except, original)) continue;
    const target = renamed(original, renames);
    const copy = theirs.get(target);
    theirs.delete(target);
    const problems = copy
      ? await compare(original, copy, { renames, indexes, keyIndexes, sameVersion, isSharded })
      : [`${target} is missing`];
    found.push(...problems.map((problem) => `${namespace}: ${problem}`));
  }
  for (const [namespace, extra] of theirs) {
    if (!listed(ignore, extra)) found.push(`${namespace}: only on the destination`);
  }
  return found;
}

async function release(deployment) {
  return (await deployment.admin({ buildInfo: 1 })).versionArray.slice(0, 2).join('.');
}

function listed(names, { database, name }) {
  return [database, `${database}.${name}`, `${database}.${name.replace(BUCKETS, '')}`].some((n) => names.includes(n));
}

function renamed({ database, name }, renames) {
  const prefix = name.startsWith(BUCKETS) ? BUCKETS : '';
  const bare = name.slice(prefix.length);
  const target = renames[`${database}.${bare}`] ?? `${renames[database] ?? database}.${bare}`;
  return target.replace('.', `.${prefix}`);
}

async function compare(original, copy, { renames, indexes, keyIndexes, sameVersion, isSharded }) {
  if (original.type !== copy.type) return [`is a ${original.type}, but a ${copy.type} on the destination`];
  const expected = new Map(original.options);
  // The copy must not have it: an election on the destination would drop what the source may yet rename.
  expected.delete('temp');
  if (original.type === 'view') {
    const follow = (name) => renamed({ database: original.database, name }, renames).replace(/^[^.]*\./, '');
    for (const [name, field] of expected) expected.set(name, followRenames(name, field, follow));
  }
  // Each release writes its own validator for buckets.
  if (original.name.startsWith(BUCKETS) && !sameVersion) {
    for (const options of [expected, copy.options]) options.delete('validator');
  }
  const found = compareFields('option', expected, copy.options);
  // A time series is judged by its buckets, which are listed as a collection of their own.
  if (original.type !== 'collection') return found;
  if (indexes) found.push(...(await compareIndexes(original.collection, copy.collection, keyIndexes)));
  const data = isSharded ? compareUnhashed(original, copy) : compareData(original, copy, sameVersion);
  return [...found, ...(await data)];
}

function followRenames(name, field, follow) {
  if (field.type === 0x02 && ['viewOn', 'from', 'coll', '$unionWith'].includes(name)) {
    return value.string(follow(decode(field)));
  }
  if (field.type !== 0x03 && field.type !== 0x04) return field;
  const inner = [...fieldsOf(field.bytes)].map(([key, item]) => [key, followRenames(key, item, follow)]);
  return field.type === 0x04
    ? value.array(...inner.map(([, item]) => item))
    : fieldsOf(doc(['d', doc(...inner)])).get('d');
}

/**
 * The server chooses the order of top-level settings and the type of a top-level number (collMod changes both).
 * Everything below them is compared as bytes, so the order of an index's keys counts.
 */
function compareFields(label, expected, actual) {
  const same = (a, b) =>
    NUMBER_TYPES.includes(a.type) && NUMBER_TYPES.includes(b.type)
      ? String(decode(a)) === String(decode(b))
      : a.type === b.type && a.bytes.equals(b.bytes);
  const show = (name, field) => describeDocument(field && doc([name, field]));
  return [...new Set([...expected.keys(), ...actual.keys()])].flatMap((name) => {
    const [a, b] = [expected.get(name), actual.get(name)];
    return a && b && same(a, b) ? [] : [`${label} ${name} differs${sides(show(name, a), show(name, b))}`];
  });
}

async function compareIndexes(original, copy, keyIndexes) {
  const [expected, actual] = await Promise.all([readIndexes(original), readIndexes(copy)]);
  return [...new Set([...expected.keys(), ...actual.keys()])].flatMap((name) => {
    if (!actual.has(name)) return [`index ${name} is missing`];
    if (!expected.has(name)) return keyIndexes.includes(name) ? [] : [`index ${name} is only on the destination`];
    return compareFields(`index ${name}:`, expected.get(name), actual.get(name));
  });
}

/**
 * dbHash is the MD5 of the documents' bytes in `_id` order. For a capped collection, later 7.0 releases and 8.0 take
 * the natural order, to which the others are blind. So that, a collection that it has no hash for, and any mismatch are
 * read byte by byte.
 */
async function compareData(original, copy, sameVersion) {
  const natural = original.options.has('capped') || original.options.has('clusteredIndex');
  const hashesAlike = sameVersion || !original.options.has('capped');
  const [ours, theirs] = hashesAlike ? await Promise.all([dbHash(original), dbHash(copy)]) : [];
  if (!natural && ours && ours === theirs) return [];
  const found = await compareDocuments(original.collection, copy.collection, natural ? { $natural: 1 } : { _id: 1 });
  return found.length === 0 && ours && theirs && ours !== theirs ? [`dbHash differs${sides(ours, theirs)}`] : found;
}

/** A mongos has no dbHash, and gives documents that share an `_id` in any order. */
async function compareUnhashed(original, copy) {
  if (original.options.has('capped')) return compareDocuments(original.collection, copy.collection, { $natural: 1 });
  const read = async ({ collection }) =>
    (await collection.find({}, { raw: true }).toArray()).map((document) => document.toString('latin1'));
  const [ours, theirs] = await Promise.all([read(original), read(copy)]);
  const surplus = new Map();
  for (const document of ours) surplus.set(document, (surplus.get(document) ?? 0) + 1);
  for (const document of theirs) surplus.set(document, (surplus.get(document) ?? 0) - 1);
  return [...surplus]
    .filter(([, count]) => count !== 0)
    .slice(0, 2 * SHOWN_DOCUMENTS)
    .map(([bytes, count]) => `${count > 0 ? 'missing' : 'extra'}: ${describeDocument(Buffer.from(bytes, 'latin1'))}`);
}

async function dbHash({ collection, name }) {
  const hash = (await collection.db.command({ dbHash: 1, collections: [name] })).collections[name];
  return /^[0-9a-f]{32}$/.test(hash) ? hash : undefined;
}

async function compareDocuments(original, copy, hint) {
  const cursors = [original, copy].map((collection) => collection.find({}, { raw: true, hint }));
  const found = [];
  try {
    for (let index = 0; found.length < SHOWN_DOCUMENTS; index++) {
      const [ours, theirs] = await Promise.all(cursors.map((cursor) => cursor.next()));
      if (!ours && !theirs) break;
      if (ours && theirs && ours.equals(theirs)) continue;
      const offset = ours && theirs ? ` from byte ${ours.findIndex((byte, i) => i >= 4 && byte !== theirs[i])}` : '';
      found.push(`document ${index} differs${offset}${sides(describeDocument(ours), describeDocument(theirs))}`);
    }
  } finally {
    await Promise.all(cursors.map((cursor) => cursor.close()));
  }
  if (found.length === 0) return found;
  const counts = await Promise.all([original.countDocuments(), copy.countDocuments()]);
  return [`${counts[0]} documents on the source, ${counts[1]} on the destination`, ...found];
}

function sides(ours, theirs) {
  return `\n    source:      ${ours}\n    destination: ${theirs}`;
}
