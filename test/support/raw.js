import { BSON } from 'mongodb';
import { DocumentSequence } from 'mongodb/lib/cmap/commands.js';

const int32Bytes = (number) => Buffer.from(new Int32Array([number]).buffer);
const cstring = (text) => Buffer.concat([Buffer.from(text), Buffer.of(0)]);
const sized = (text) => Buffer.concat([int32Bytes(Buffer.byteLength(text) + 1), cstring(text)]);

class Value {
  constructor(type, ...parts) {
    this.type = type;
    this.bytes = Buffer.concat(parts);
  }
}

/** Values that the driver cannot write, or would write differently. */
export const value = {
  double: (number) => new Value(0x01, Buffer.from(new Float64Array([number]).buffer)),
  /** Takes a Buffer too, for text that is not UTF-8. */
  string: (text) => new Value(0x02, sized(text)),
  array: (...items) => new Value(0x04, doc(...items.map((item, index) => [String(index), item]))),
  undefined: () => new Value(0x06),
  date: (milliseconds) => new Value(0x09, Buffer.from(new BigInt64Array([BigInt(milliseconds)]).buffer)),
  regex: (pattern, flags) => new Value(0x0b, cstring(pattern), cstring(flags)),
  dbPointer: (namespace, objectId) => new Value(0x0c, sized(namespace), objectId.id),
  symbol: (text) => new Value(0x0e, sized(text)),
  int64: (number) => new Value(0x12, Buffer.from(new BigInt64Array([BigInt(number)]).buffer)),
};

/**
 * Builds a document from `[name, value]` pairs, in that order and with repeats.
 * A value is one from `value`, a Buffer from `doc` (a subdocument), or anything that the driver can write.
 */
export function doc(...fields) {
  const body = fields.flatMap(([name, field]) => {
    const { type, bytes } = encode(field);
    return [Buffer.of(type), cstring(name), bytes];
  });
  const length = body.reduce((sum, part) => sum + part.length, 5);
  return Buffer.concat([int32Bytes(length), ...body, Buffer.of(0)]);
}

function encode(field) {
  if (field instanceof Value) return field;
  if (Buffer.isBuffer(field)) return new Value(0x03, field);
  return fieldsOf(Buffer.from(BSON.serialize({ field }))).get('field');
}

/** A document's top-level fields by name, each a `{ type, bytes }` that `doc` accepts. */
export function fieldsOf(document) {
  const fields = new Map();
  for (const [type, nameOffset, nameLength, offset, length] of BSON.onDemand.parseToElements(document)) {
    const name = document.toString('utf8', nameOffset, nameOffset + nameLength);
    fields.set(name, new Value(type, document.subarray(offset, offset + length)));
  }
  return fields;
}

async function write(collection, command, field, statements) {
  const sequence = new DocumentSequence(field);
  for (const statement of statements) sequence.push(null, statement);
  const reply = await collection.db.command({
    [command]: collection.collectionName,
    [field]: sequence,
    writeConcern: { w: 'majority' },
  });
  const failure = reply.writeErrors?.[0] ?? reply.writeConcernError;
  if (failure) throw new Error(`raw ${command} on ${collection.namespace}: ${failure.errmsg}`);
  return reply;
}

export function rawInsert(collection, ...documents) {
  return write(collection, 'insert', 'documents', documents);
}

/** `filter` and `update` are values as `doc` takes them; a pipeline with raw parts is a `value.array`. */
export function rawUpdate(collection, filter, update) {
  return write(collection, 'update', 'updates', [doc(['q', filter], ['u', update])]);
}

export function rawDelete(collection, filter) {
  return write(collection, 'delete', 'deletes', [doc(['q', filter], ['limit', 1])]);
}

/** The matching documents as Buffers. */
export function rawFind(collection, filter = {}, options = {}) {
  return collection.find(filter, { ...options, raw: true }).toArray();
}

/** A document for a failure message: readable where it can be decoded, and always with its bytes. */
export function describeDocument(document) {
  if (!document) return 'nothing';
  let text;
  try {
    text = BSON.EJSON.stringify(BSON.deserialize(document, { promoteValues: false, bsonRegExp: true }), {
      relaxed: false,
    });
  } catch (error) {
    text = `(${error.message})`;
  }
  return `${text.slice(0, 600)} [${document.length} bytes: ${document.toString('hex', 0, 120)}]`;
}
