/** Follows the source's views. */
import type { Bookmark } from '../bookmark/bookmark.js';
import { databaseOf } from '../namespaces/namespace.js';
import type { ViewSpec } from './changes.js';
import type { Context } from './context.js';
import { APPEARS_OCCUPIED } from './mapping.js';
import { halt } from './obstacles.js';

export const viewsOf = ({ state }: Bookmark, database: string) =>
  [...state.views.keys()].filter((one) => databaseOf(one) === database);

export async function putView(context: Context, spec: ViewSpec): Promise<void> {
  const { bookmark, mapping, destination, sink } = context;
  const view = mapping.viewOf(spec);
  const isKnown = bookmark.state.views.has(view.source);
  if (!isKnown) halt(mapping.clashes([view]));
  halt(await destination.blockers([], [view], isKnown || bookmark.state.tailOnly ? undefined : APPEARS_OCCUPIED));
  await sink.schema.putView(view, spec.definition);
  mapping.add([], [{ ...view, definition: undefined }]);
}

export async function dropView({ bookmark, mapping, sink }: Context, namespace: string): Promise<void> {
  const { views, tailOnly } = bookmark.state;
  if (views.has(namespace) || tailOnly) await sink.schema.dropView(mapping.named(namespace));
  views.delete(namespace);
}

/** For a name that something else has taken on the source. */
export async function dropUntoldView(context: Context, namespace: string): Promise<void> {
  if (context.source.hasGaps && context.bookmark.state.views.has(namespace)) await dropView(context, namespace);
}
