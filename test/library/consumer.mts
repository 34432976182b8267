// Type-checked against the built declarations, and never run.
import { type JobDefinition, MirrorError, mirror, runJob, verify } from 'mirror';
import type { Init, Migrations, ResolveConflict, Transform } from 'mirror/transform';

const sides = { source: 'old:27017', dest: 'new:27017' };
const include = ['shop'] as const;

const copied = await mirror({
  ...sides,
  include,
  once: undefined,
  stopAt: new Date(),
  maxMemory: '1GB',
  signal: AbortSignal.timeout(1000),
  onProgress: ({ copy, lagSeconds }) => copy?.totalDocuments ?? lagSeconds?.toFixed(),
  onLog: async ({ level, message }) => level === 'warn' && message.trim(),
});
copied.outcome satisfies 'done' | 'stopped';
// @ts-expect-error: a side is missing
await mirror({ source: 'old:27017' });
// @ts-expect-error: no such option
await mirror({ ...sides, onse: true });
// @ts-expect-error: a duration has a unit
await mirror({ ...sides, retryFor: 5000 });
// @ts-expect-error: an option of verify
await mirror({ ...sides, repair: true });

const verdict = await verify({ ...sides, repair: true });
// @ts-expect-error: one that was stopped has no numbers
verdict.differences;
if (verdict.outcome !== 'stopped') verdict.namespaces[0]?.examples[0]?.id satisfies string | undefined;
await verify({ job: 'job.yaml', onProgress: ({ phase }) => phase === 'verify' });
// @ts-expect-error: a job names its own sides
await verify({ job: 'job.yaml', ...sides });

const place = { connection: 'old:27017', database: 'shop', collection: 'orders' };
const job = {
  name: 'orders',
  source: { ...place, filter: { at: { $gte: new Date() } } },
  destination: place,
  fields: { drop: ['card'] },
} as const satisfies JobDefinition;
const ran = await runJob(job, { once: true, onProgress: ({ totals }) => totals.written.toFixed() });
if (ran.outcome === 'done') ran.deadLetters satisfies number;
// @ts-expect-error: an object needs a name
await runJob({ source: place, destination: place });
// @ts-expect-error: no such mode
await runJob({ ...job, mode: 'hourly' });
// @ts-expect-error: an aggregation needs its pipeline
await runJob({ name: 'sums', stages: [{ name: 'sum', type: 'aggregation', input: place, output: 'sums' }] });
// @ts-expect-error: that belongs in the job
await runJob('job.yaml', { include });

export const explain = (error: unknown) => error instanceof MirrorError && error.exitCode === 3 && error.remedy.trim();

interface Order {
  _id: number;
  total: number;
}
export const init: Init<{ rate: number }> = ({ rate }) => rate.toFixed();
export const transform: Transform<Order> = async (order, { event, types }) =>
  event === 'delete' ? null : { ...order, total: new types.Decimal128(order.total.toFixed(2)) };
export const resolveConflict: ResolveConflict<Order> = (ours, theirs) => (ours.total > theirs.total ? ours : null);
export const migrations: Migrations<Order> = { '1-2': (order) => order };
// @ts-expect-error: it has to return a document, or null
export const forgetful: Transform = () => {};
// @ts-expect-error: a step is named for its two versions
export const misnamed: Migrations = { up: () => {} };
// @ts-expect-error: no such type
export const unknownType: Transform = (_, { types }) => ({ value: new types.Float() });
