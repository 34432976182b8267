/** A mistyped path in `mask` or `drop` would leave the real field in the clear, so it is looked for before the first write. */
import { fields, Type, type Value } from '../bson/reader.js';
import { build } from '../bson/writer.js';
import { nearest } from '../common/nearest.js';
import type { CollectionSpec } from '../engine/changes.js';
import { refuse } from '../engine/obstacles.js';
import { sampleOf } from './checks.js';
import type { Parts } from './delivery.js';
import { isWithin } from './file/field-keys.js';

const SAMPLE = 200;
const MAX_PATHS = 2000;

/** A path goes through arrays. */
function addPaths({ type, bytes }: Pick<Value, 'type' | 'bytes'>, at: string, paths: Set<string>): void {
  if ((type !== Type.document && type !== Type.array) || paths.size > MAX_PATHS) return;
  for (const [name, value] of fields(bytes)) {
    const path = type === Type.array ? at : `${at}${at && '.'}${name}`;
    paths.add(path);
    addPaths(value, path, paths);
  }
}

/** Refuses a path that no document has, if some have one that is spelt nearly so and is not hidden. */
export async function checkHiddenPaths({ stage, input, query, stop }: Parts, spec: CollectionSpec): Promise<void> {
  const hidden = [...(stage.fields?.mask ?? []), ...(stage.fields?.drop ?? [])];
  if (hidden.length === 0 || query.pipeline) return;
  const sample = await sampleOf(input, spec, query, SAMPLE, stop);
  const paths = new Set<string>();
  for (const bytes of sample) addPaths({ type: Type.document, bytes }, '', paths);
  const renamed = stage.fields?.rename.map(([, to]) => to) ?? [];
  const open = [...paths].filter((path) => !hidden.some((one) => isWithin(path, one)));
  for (const path of hidden) {
    if (paths.has(path) || !/^[^$*]+$/.test(path) || renamed.some((to) => isWithin(path, to))) continue;
    const parent = path.slice(0, path.lastIndexOf('.') + 1);
    const siblings = open.flatMap((one) => (one.startsWith(parent) ? one.slice(parent.length) : []));
    const name = path.slice(parent.length);
    const meant =
      name.length > 3
        ? nearest(
            name,
            siblings.filter((one) => !one.includes('.')),
          )
        : undefined;
    if (!meant) continue;
    // A rare field is no mistake. Only MongoDB can be asked for one.
    const filter = build({ [path]: { $exists: true } });
    const mayBeThere = stage.source.table
      ? sample.length >= SAMPLE
      : (await sampleOf(input, spec, { filter }, 1, stop)).length > 0;
    if (mayBeThere) continue;
    refuse([
      {
        cause: `fields hides ${path}, which no document of ${stage.source.namespace} has, and leaves ${parent}${meant} as it is.`,
        remedy: 'Nothing was written. Correct the path, or remove it.',
      },
    ]);
  }
}
