import { BSON } from 'mongodb';
import { doc, fieldsOf } from './raw.js';

// system.views is judged through the views themselves, and the profiler's log is each server's own.
const NOT_DATA = ['system.views', 'system.profile'];

/** A deployment's collections and views by namespace, with their options as raw fields. */
export async function readCatalog(deployment) {
  const catalog = new Map();
  for (const database of await deployment.databases()) {
    for await (const entry of deployment.db(database).listCollections({}, { raw: true })) {
      const fields = fieldsOf(entry);
      const [name, type] = [decode(fields.get('name')), decode(fields.get('type'))];
      if (NOT_DATA.includes(name)) continue;
      const options = fieldsOf(fields.get('options').bytes);
      const collection = deployment.db(database).collection(name);
      catalog.set(`${database}.${name}`, { database, name, type, options, collection });
    }
  }
  return catalog;
}

/** Each index's raw fields, by its name. */
export async function readIndexes(collection) {
  const specs = (await collection.listIndexes({ raw: true }).toArray()).map(fieldsOf);
  return new Map(specs.map((spec) => [decode(spec.get('name')), spec]));
}

export function decode(field) {
  return BSON.deserialize(doc(['field', field]), { bsonRegExp: true, validation: { utf8: false } }).field;
}
