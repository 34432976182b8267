import type { Collection } from '../../bookmark/format.js';
import { CollectionWriter } from './collection-writer.js';
import { isKeyed } from './keyed-fold.js';
import { KeyedWriter } from './keyed-writer.js';
import type { Target } from './target.js';
import type { Writes } from './writes.js';

export function writerOf(target: Target, writes: Writes, collection: Collection): CollectionWriter {
  return new (isKeyed(collection, target.options) ? KeyedWriter : CollectionWriter)(target, writes, collection);
}
