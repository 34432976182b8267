/** The top of a job's page: what it is, what it is doing, and what has gone wrong. */

import { formatCount } from '../../../../common/units.js';
import type { JobOverview } from '../../../../jobs/overview.js';
import { element, show, write } from '../dom.js';
import { asParagraph, asSentence, formatMoment, formatNumber, joined, percentOf } from '../format.js';
import { type Verdict, verdict } from '../verdict.js';
import { writeWarnings } from '../warnings.js';
import type { Seen } from '../watch.js';

const MODES = { one_time: 'One-time job', scheduled: 'Scheduled job', realtime: 'Realtime job' };

function describeCopy({ copy }: JobOverview): string {
  if (!copy) return 'mirror is reading the source.';
  const { documents, totalDocuments } = copy;
  return `${percentOf(documents, totalDocuments)}%: ${formatNumber(documents)} of about ${formatCount(totalDocuments, 'document')}.`;
}

function verdictOf(job: JobOverview): Verdict {
  const { run, nextRun, lastRun, waitingFor } = job;
  const tone = waitingFor ? 'warn' : 'busy';
  if (run?.command === 'retry') return verdict(tone, 'Retrying', 'mirror is trying the dead letters again.');
  switch (job.phase) {
    case 'waiting': {
      const due = nextRun ? `It is due on ${formatMoment(nextRun)}.` : '';
      return verdict(lastRun?.status === 'failed' ? 'bad' : 'plain', 'Waiting for the next run', due);
    }
    case 'plan':
      return verdict(tone, 'Planning', 'mirror is looking at both sides.');
    case 'copy':
      return verdict(tone, 'Copying', describeCopy(job));
    case 'catch-up':
      return verdict(tone, 'Catching up', 'mirror is applying the changes that the destination lacks.');
    case 'follow':
      return verdict(waitingFor ? 'warn' : 'good', 'Following', 'mirror is applying changes as they come.');
    case 'finish':
      return verdict(tone, 'Finishing', 'mirror is completing the run.');
  }
}

function renderFailure({ lastRun, stages }: JobOverview): void {
  show('run-failure', lastRun?.status === 'failed');
  if (lastRun?.status !== 'failed') return;
  const stage = stages.length > 1 && lastRun.stage !== null && `stage ${lastRun.stage}`;
  write('run-failure-cause', asSentence(asParagraph(lastRun.error ?? 'the log has the reason')));
  write('run-failure-place', joined(formatMoment(lastRun.end ?? lastRun.start), stage));
}

export function renderSummary(job: JobOverview): Seen {
  const { name, mode, run, phase, copy, waitingFor, warnings } = job;
  const { tone, headline, explanation } = verdictOf(job);
  const state = run ? 'RUNNING' : phase === 'waiting' ? 'WAITING' : 'STARTING';
  write('name', name);
  write('mode', MODES[mode]);
  write('state', state, tone);
  write('headline', headline);
  write('explanation', explanation);
  show('copied', phase === 'copy' && copy !== null);
  element('copied', HTMLProgressElement).value = copy ? percentOf(copy.documents, copy.totalDocuments) : 0;
  show('waiting', waitingFor !== null);
  write('waiting', waitingFor ? asSentence(`waiting for ${waitingFor}`) : '');
  renderFailure(job);
  writeWarnings(warnings.toReversed().map((warning) => asSentence(asParagraph(warning))));
  return { state, headline };
}
