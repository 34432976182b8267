/** `mirror schema JOB`. What it prints is SQL, with all else in comments. */

import { formatCount } from '../../../common/units.js';
import { type StageSchema, schemasOf } from '../../../spanner/schema.js';
import { printReport } from '../command.js';
import { type JobInvocation, openJob } from './open.js';

const SAMPLE = 1000;

export async function schemaCommand(invocation: JobInvocation): Promise<number> {
  const { count = SAMPLE, apply: isApplied = false } = invocation.values;
  const session = await openJob(invocation);
  const stages = await schemasOf(session, { count, isApplied });
  printReport(invocation, true, { job: session.job.name, applied: isApplied, stages }, () =>
    stages.flatMap((stage) => linesOf(stage, isApplied)),
  );
  return 0;
}

function linesOf({ mapping, sampled, tables, indexes }: StageSchema, isApplied: boolean): string[] {
  const origin = sampled > 0 ? `is proposed from ${formatCount(sampled, 'document')}` : 'is used as it is';
  const fate = isApplied ? 'These tables were created.' : 'Nothing was created. Edit the mapping, then add --apply.';
  return [
    `-- ${mapping} ${origin}.`,
    `-- ${tables.length > 0 ? fate : 'Its tables are there.'}`,
    ...tables.flatMap((statement) => `\n${statement};`.split('\n')),
    ...(indexes.length > 0 ? ['', '-- A run builds these after its copy:'] : []),
    ...indexes.map((statement) => `-- ${statement};`),
    '',
  ];
}
