/** What `mirror repair` leaves beside a bookmark for the run that holds it. */

import * as z from 'zod';
import { parseJson } from '../common/text-file.js';
import { bson } from './codecs.js';
import { versionIn } from './versions.js';

const VERSION = 1;

/** Namespaces and ids are the source's. */
const ofCollection = { namespace: z.string(), id: z.string() };

const repair = z.discriminatedUnion('kind', [
  z.object({ kind: z.literal('documents'), ...ofCollection, keys: z.array(bson) }),
  z.object({ kind: z.literal('schema'), ...ofCollection, options: z.array(z.string()), indexes: z.array(z.string()) }),
  z.object({ kind: z.literal('order'), ...ofCollection }),
  z.object({ kind: z.literal('view'), namespace: z.string(), mayDrop: z.boolean() }),
  /** Of a collection or view that only the destination has. */
  z.object({ kind: z.literal('drop'), namespace: z.string() }),
]);

export type Repair = z.output<typeof repair>;

export const formatRepair = (value: Repair) => JSON.stringify({ version: VERSION, ...z.encode(repair, value) });

export function parseRepair(text: string): Repair | undefined {
  const json = parseJson(text);
  return versionIn(json) === VERSION ? repair.safeParse(json).data : undefined;
}
