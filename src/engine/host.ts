import { recopy } from './collections.js';
import type { Context } from './context.js';
import type { SinkHost } from './contracts.js';

/** What the sink may ask of the rest of the run. */
export function hostOf(context: Omit<Context, 'sink'>, signal: AbortSignal): SinkHost {
  const { bookmark, consistency, source, changeLog, progress } = context;
  return {
    bookmark,
    consistency,
    spread: (collection, key, shards) => source.spread(collection, key, shards),
    async *reread(collection, keys, isNewest) {
      const at = isNewest ? await source.now() : consistency.present;
      for await (const reading of source.lookUp(collection, keys, at)) {
        await consistency.admit(collection, reading);
        progress.recopied += reading.documents.length;
        yield reading.documents;
      }
    },
    async *lookAhead(collection, until) {
      for await (const { documents } of changeLog.between(consistency.applied, until, signal)) {
        yield* documents.filter(({ id }) => id === collection.id);
      }
    },
    recopy: (collection, reason) => recopy(context, collection, reason),
  };
}
