/** All that passes through Redis. It holds no address, no login, and of a document no more than its key. */
import * as z from 'zod';
import { bson, position } from '../bookmark/codecs.js';
import { collection, identity, range, uuid } from '../bookmark/format.js';

export const PROTOCOL = 1;
export const QUEUE_NAME = 'mirror-ranges';

/** On which a process, the first or a worker, listens. */
export const channelOf = (id: string) => `${QUEUE_NAME}:${id}`;

const amount = z.number().nonnegative();
const size = z.object({ documents: amount, bytes: amount });
const side = z.object({ identity, instance: z.string() });
const stored = collection.pick({ id: true, source: true, kind: true, options: true });
const reading = {
  range,
  size,
  percent: z.number().positive().max(100).optional(),
  maxBatchDocuments: z.int().positive().optional(),
};

/** What every version of the protocol has, so that a worker can say that it speaks another. */
export const envelope = z.object({ protocol: z.number(), run: uuid, ticket: uuid });

export const job = envelope.extend({
  protocol: z.literal(PROTOCOL),
  /** After so long without a word, each side takes the other for gone. */
  timeoutMS: z.number().min(10).max(86_400_000),
  source: side,
  destination: side,
  task: z.discriminatedUnion('kind', [
    z.object({
      kind: z.literal('copy'),
      collection,
      after: position,
      login: z.string(),
      isBlocked: z.boolean(),
      ...reading,
    }),
    z.object({
      kind: z.literal('compare'),
      pair: z.object({ source: stored, copy: stored.optional(), isRanged: z.boolean() }),
      ignoreFieldOrder: z.boolean(),
      ...reading,
    }),
  ]),
});

const suspects = z.object({
  documents: amount,
  bytes: amount,
  limitedBytes: amount,
  keys: z.array(bson),
  misplaced: z.array(z.tuple([bson, bson])),
  next: bson.optional(),
});

export const question = z.object({
  ticket: uuid,
  /** The worker's channel, and the number that the answer is to carry. */
  from: uuid,
  number: z.int(),
  /** Tells two of its tries at one ticket apart. */
  attempt: uuid,
  report: z.discriminatedUnion('kind', [
    z.object({ kind: z.literal('claim'), worker: z.string(), session: uuid.optional() }),
    z.object({ kind: z.literal('refused'), worker: z.string(), reason: z.string() }),
    z.object({ kind: z.literal('beat') }),
    z.object({ kind: z.literal('throttle'), documents: amount, bytes: amount }),
    z.object({ kind: z.literal('confirm') }),
    z.object({
      kind: z.literal('copied'),
      step: z.object({ read: size, written: size, next: bson }),
    }),
    z.object({ kind: z.literal('compared'), suspects }),
    z.object({ kind: z.literal('done'), readUntil: position }),
    z.object({ kind: z.literal('failed'), reason: z.string(), mayPass: z.boolean() }),
  ]),
});

/** No means that the range is not, or no longer, that worker's. */
export const answer = z.object({ number: z.int(), isYes: z.boolean() });

export type Job = z.output<typeof job>;
export type Question = z.output<typeof question>;

export const format = <Schema extends z.ZodType>(schema: Schema, value: z.output<Schema>) =>
  JSON.stringify(z.encode(schema, value));

/** Nothing if it is not such a message. */
export function parse<Schema extends z.ZodType>(schema: Schema, text: string): z.output<Schema> | undefined {
  try {
    return schema.safeParse(JSON.parse(text)).data;
  } catch {
    return undefined;
  }
}
