/** Makes a view's definition follow `--rename`. */
import type { View } from '../../bookmark/format.js';
import { asString, documentAt, fields, stringAt, Type, Value } from '../../bson/reader.js';
import { build, fromEntries, toValue } from '../../bson/writer.js';
import { ExitCode, MirrorError } from '../../common/errors.js';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import type { Renames } from '../../namespaces/renames.js';
import { collationOf } from './collection-options.js';

/** Per stage, the field that names a collection. */
const NAMING_FIELD = new Map([
  ['$lookup', 'from'],
  ['$graphLookup', 'from'],
  ['$unionWith', 'coll'],
]);

function mapFields(container: Value, change: (value: Value, name: string) => Value): Value {
  if (container.type !== Type.document && container.type !== Type.array) return container;
  const entries = fields(container.bytes).map(([name, value]) => [name, change(value, name)] as const);
  return new Value(container.type, fromEntries(entries));
}

export function redirect(view: View, definition: Buffer, renames: Renames): Buffer {
  if (renames.isEmpty) return definition;
  const rename = (value: Value): Value => {
    const name = asString(value);
    if (name === undefined) return value;
    const read = `${databaseOf(view.source)}.${name}`;
    const renamed = renames.namespace(read);
    if (databaseOf(renamed) === databaseOf(view.destination)) return toValue(nameOf(renamed));
    throw new MirrorError(
      `the view ${view.source} reads ${read}, and --rename puts the two in different databases.`,
      'Rename both into one database, or exclude the view.',
      ExitCode.refused,
    );
  };
  const reader = (spec: Value, namingField: string): Value =>
    mapFields(spec, (value, name) =>
      name === namingField ? rename(value) : name === 'pipeline' ? pipeline(value) : value,
    );
  const stage = (spec: Value, name: string): Value => {
    const namingField = NAMING_FIELD.get(name);
    if (namingField) return spec.type === Type.string ? rename(spec) : reader(spec, namingField);
    return name === '$facet' ? mapFields(spec, pipeline) : spec;
  };
  const pipeline = (stages: Value): Value => mapFields(stages, (one) => mapFields(one, stage));
  return reader(toValue(definition), 'viewOn').bytes;
}

/** Whether a view on the destination is what the source's definition becomes. */
export function isViewAlike(view: View, copy: Buffer, renames: Renames): boolean {
  const wanted = redirect(view, view.definition ?? build({}), renames);
  const pipelineOf = (definition: Buffer) => documentAt(definition, 'pipeline') ?? build({});
  return (
    stringAt(wanted, 'viewOn') === stringAt(copy, 'viewOn') &&
    pipelineOf(wanted).equals(pipelineOf(copy)) &&
    collationOf(wanted) === collationOf(copy)
  );
}
