/** `mirror verify JOB`. */
import { ExitCode } from '../../../common/errors.js';
import { formatCount } from '../../../common/units.js';
import { verifyJob } from '../../../jobs/verify/verify.js';
import { details } from '../../describe-findings.js';
import { printReport } from '../command.js';
import { type JobInvocation, openJob } from './open.js';

export async function verifyJobCommand(invocation: JobInvocation): Promise<number> {
  const report = await verifyJob(await openJob(invocation));
  invocation.output.stopProgress();
  const { documents, differences, unverified, namespaces } = report;
  const isGood = differences + unverified === 0;
  const outcome = differences > 0 ? 'different' : isGood ? 'equal' : 'unverified';
  const scope = `${formatCount(documents, 'document')} of the source, through the job`;
  printReport(invocation, isGood, { outcome, ...report }, () =>
    isGood
      ? [`Equal: ${scope}.`]
      : [
          ...details(report),
          `${differences > 0 ? 'Different' : 'Unverified'}: ${formatCount(differences, 'difference')}, ${unverified} unverified, among ${scope}.`,
          'A run writes what has changed since the last; with --forceDump it writes everything again.',
          ...(namespaces.some(({ extra }) => extra > 0)
            ? [
                'Extra documents go with --forceDump --drop (in another store than MongoDB, delete them yourself); verify.extras: ignore accepts them.',
              ]
            : []),
        ],
  );
  return isGood ? 0 : ExitCode.different;
}
