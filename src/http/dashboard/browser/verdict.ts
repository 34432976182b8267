/** Where the run stands, in a few words and a sentence. */

import { formatDuration, formatSize } from '../../../common/units.js';
import type { Overview } from '../../../control/contracts.js';
import type { Tone } from './dom.js';
import { formatClock, percentOf } from './format.js';

export interface Verdict {
  readonly tone: Tone;
  readonly headline: string;
  readonly explanation: string;
}

export function copyOf({ namespaces }: Overview): { done: number; total: number; percent: number } {
  let [done, total] = [0, 0];
  for (const { state, bytes, totalBytes } of namespaces) {
    done += bytes;
    total += state === 'done' ? bytes : totalBytes;
  }
  return { done, total, percent: percentOf(done, total) };
}

export const verdict = (tone: Tone, headline: string, explanation: string): Verdict => ({
  tone,
  headline,
  explanation,
});

function committed({ canWrite, commit, lateWrites }: Overview): Verdict {
  const when = commit?.committedAt ? ` at ${formatClock(commit.committedAt)}` : '';
  const seconds = commit?.writesStoppedSeconds ?? null;
  const took = seconds === null ? '' : `, in ${seconds < 60 ? `${seconds.toFixed(2)} s` : formatDuration(seconds)}`;
  const done = `Committed${when}${took}.`;
  if (lateWrites?.count) return verdict('bad', 'Committed, with late writes', `${done} The two sides differ.`);
  if (!canWrite) return verdict('warn', 'Committed', `${done} The destination cannot take writes yet.`);
  return verdict('good', 'Committed', `${done} Point the application at the destination.`);
}

function running(status: Overview, bytesPerSecond: number | null): Verdict {
  if (status.canCommit)
    return verdict('good', 'Ready to commit', 'mirror keeps following the source until you commit.');
  const tone = status.waitingFor ? 'warn' : 'busy';
  switch (status.phase) {
    case 'plan':
      return verdict(tone, 'Planning', 'mirror is looking at both sides.');
    case 'copy': {
      const { done, total, percent } = copyOf(status);
      const left = bytesPerSecond ? `, about ${formatDuration((total - done) / bytesPerSecond)} left` : '';
      return verdict(tone, 'Copying', `${percent}%: ${formatSize(done)} of ${formatSize(total)}${left}.`);
    }
    case 'catch-up':
      return verdict(tone, 'Catching up', 'mirror is applying the changes that the destination lacks.');
    case 'follow':
      return verdict(tone, 'Following', 'mirror is applying changes as they come, but cannot commit yet.');
    case 'finish':
      return verdict(tone, 'Finishing', 'mirror is completing the indexes.');
    case 'committed':
      return committed(status);
    case 'verify':
      return verdict(tone, 'Verifying', 'mirror is comparing the two sides.');
    case 'repair':
      return verdict(tone, 'Repairing', 'mirror is copying the documents that differ.');
  }
}

export function verdictOf(status: Overview, bytesPerSecond: number | null): Verdict {
  switch (status.state) {
    case 'IDLE':
      return verdict('plain', 'Waiting for a start', 'Nothing is copied until mirror is told which way.');
    case 'RUNNING':
      return running(status, bytesPerSecond);
    case 'PAUSED':
      return verdict('warn', 'Paused', 'Nothing reaches the destination. Resume before the oplog margin runs out.');
    case 'COMMITTING': {
      const since = status.commit ? `Since ${formatClock(status.commit.startedAt)}. ` : '';
      return verdict(
        'busy',
        'Committing',
        `${since}mirror is applying the last writes. Do not move the application yet.`,
      );
    }
    case 'COMMITTED':
      return committed(status);
    case 'REVERSING':
      return verdict('busy', 'Reversing', 'mirror is turning round, to send back what was written since the commit.');
  }
}
