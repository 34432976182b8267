/** `mirror preview JOB`. */
import { typeName } from '../../../bson/difference.js';
import { toRelaxedJson } from '../../../bson/extended-json.js';
import { fields, Type, type Value } from '../../../bson/reader.js';
import { isFailure } from '../../../jobs/failure.js';
import { preview, type Sample, type StagePreview } from '../../../jobs/preview.js';
import { printReport } from '../command.js';
import { type JobInvocation, openJob } from './open.js';

const MAX_VALUE_LENGTH = 100;

export async function previewCommand(invocation: JobInvocation): Promise<number> {
  const session = await openJob(invocation);
  const previews = await preview(session, invocation.values.count ?? 5);
  const stages = previews.map(({ stage, samples }) => ({
    name: stage.name,
    source: stage.source.namespace,
    destination: stage.destination.namespace,
    documents: samples?.map(jsonOf) ?? null,
  }));
  printReport(invocation, true, { job: session.job.name, stages }, () => [
    ...previews.flatMap(linesOf),
    'Nothing was written.',
  ]);
  return 0;
}

const parsed = (document: Buffer): unknown => JSON.parse(toRelaxedJson(document));

const jsonOf = ({ key, before, after }: Sample) => ({
  key: parsed(key),
  before: parsed(before),
  ...(isFailure(after) ? { stage: after.step, error: after.message } : { after: after.map(parsed) }),
});

function linesOf({ stage, samples }: StagePreview): string[] {
  const heading = `${stage.source.namespace} -> ${stage.destination.namespace}`;
  if (!samples?.length)
    return [`${heading}: ${samples ? 'no document matches' : 'an earlier stage has yet to make its source'}.`, ''];
  const linesFor = ({ key, before, after }: Sample) => {
    const title = (note: string) => `@@ ${toRelaxedJson(key, MAX_VALUE_LENGTH)}${note}`;
    if (isFailure(after)) return [title(` fails (${after.step}): ${after.message}`)];
    if (after.length === 0) return [title(' is left out')];
    return after.flatMap((one, index) => [
      title(
        after.length > 1
          ? ` becomes ${after.length} documents; number ${index + 1}`
          : one.equals(before)
            ? ' is unchanged'
            : '',
      ),
      ...diff(before, one, ''),
    ]);
  };
  return [heading, ...samples.flatMap(linesFor), ''];
}

function diff(before: Buffer, after: Buffer, parent: string): string[] {
  const [old, fresh] = [new Map(fields(before)), new Map(fields(after))];
  return [...new Set([...old.keys(), ...fresh.keys()])].flatMap((name) => {
    const [a, b] = [old.get(name), fresh.get(name)];
    const isRetyped = a && b && a.type !== b.type;
    const isHidden = a?.bytes.includes('(hidden)');
    const line = (sign: string, value: Value | undefined) =>
      value
        ? [
            `${sign} ${parent}${name}: ${toRelaxedJson(value, MAX_VALUE_LENGTH)}${isRetyped && !isHidden ? ` (${typeName(value)})` : ''}`,
          ]
        : [];
    if (!a || !b || isRetyped) return [...line('-', a), ...line('+', b)];
    if (a.bytes.equals(b.bytes)) return line(' ', a);
    const isContainer = a.type === Type.document || a.type === Type.array;
    return isContainer ? diff(a.bytes, b.bytes, `${parent}${name}.`) : [...line('-', a), ...line('+', b)];
  });
}
