import type { ChangeBatch } from './changes.js';

/** Joins neighbouring batches of documents, and cuts those that hold more than `most` changes of their mean size. */
export function rebatch(batches: readonly ChangeBatch[], most: (changeBytes: number) => number): ChangeBatch[] {
  const joined: ChangeBatch[] = [];
  for (const batch of batches) {
    const previous = joined.at(-1);
    // A complete batch is never carried into the middle of a transaction: the bookmark could not stop after it.
    if (previous && !previous.schema && !batch.schema && (batch.complete || !previous.complete)) {
      const documents = previous.documents.concat(batch.documents);
      const release = () => {
        previous.release?.();
        batch.release?.();
      };
      joined[joined.length - 1] = { ...batch, documents, bytes: previous.bytes + batch.bytes, release };
    } else {
      joined.push(batch);
    }
  }
  return joined.flatMap((batch) => cut(batch, most(batch.bytes / (batch.documents.length || 1))));
}

function cut(batch: ChangeBatch, most: number): ChangeBatch[] {
  const { documents } = batch;
  const parts: ChangeBatch[] = [];
  let start = 0;
  for (; start + most < documents.length; start += most) {
    const [last, next] = [documents[start + most - 1], documents[start + most]];
    const reach = last?.position ?? batch.reach;
    parts.push({
      documents: documents.slice(start, start + most),
      reach,
      complete: reach !== next?.position,
      bytes: 0,
    });
  }
  return [...parts, start === 0 ? batch : { ...batch, documents: documents.slice(start) }];
}
