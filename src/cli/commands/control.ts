/** The verbs that talk to a running mirror. A job answers only `status`. */

import { ExitCode, MirrorError, usageError } from '../../common/errors.js';
import type { Overview } from '../../control/contracts.js';
import { pause } from '../../engine/concurrency.js';
import type { JobOverview } from '../../jobs/overview.js';
import type { Verb } from '../../settings/command-list.js';
import { DEFAULT_PORT, type Values } from '../../settings/flags.js';
import { ApiClient, isJob, Unanswered } from '../api-client.js';
import { describeJobOverview, describeLateWrites, describeOverview, describeSaved } from '../describe-status.js';
import { fitted } from '../fit.js';
import { type Invocation, printReport } from './command.js';

type Call = Pick<Invocation, 'values' | 'output'>;

const POLL_MS = { first: 5, longest: 250 };

const loadSaved = () => import('../saved-status.js');

export async function controlCommand(verb: Exclude<Verb, 'unblock'>, call: Call): Promise<number> {
  const { values } = call;
  const saved = values.port === undefined ? await (await loadSaved()).readSaved(values) : undefined;
  const port = values.port ?? (saved?.isRunning ? saved.state.control?.port : undefined);
  // The default port may be another migration's, so it is tried only where no bookmark says what is meant.
  if (port === undefined && (saved || values.bookmarkFile)) {
    if (verb === 'status' && saved) return reportSaved(call);
    throw new Unanswered(
      saved?.isRunning
        ? 'that mirror was started without --port.'
        : `no mirror runs on the bookmark ${saved?.name ?? 'given'}.`,
      'Run its line again with --port N: it resumes in the same state.',
      ExitCode.refused,
    );
  }
  const api = new ApiClient(port ?? DEFAULT_PORT, values.bind, values.token);
  if (verb === 'status') {
    return api.overview().then(
      (overview) => (isJob(overview) ? reportJob(call, overview) : report(call, overview, describeOverview(overview))),
      (error: unknown) => (error instanceof Unanswered ? reportSaved(call, error) : Promise.reject(error)),
    );
  }
  if (verb === 'commit') return commit(api, call);
  if (verb === 'limit') await api.call('limits', limitsOf(values));
  else await api.call(verb, verb === 'reverse' ? { force: values.force } : {});
  const overview = await waitWhile(api, 'REVERSING');
  return report(call, overview, describeOverview(overview));
}

function limitsOf({ maxDocsPerSecond, maxBytesPerSecond, loadLevel, clear }: Values): object {
  const limits = Object.entries({ maxDocsPerSecond, maxBytesPerSecond, loadLevel });
  if (!clear && limits.every(([, value]) => value === undefined))
    throw usageError(
      'mirror limit was given no limit.',
      'Give --maxDocsPerSecond, --maxBytesPerSecond or --loadLevel; --clear lifts the others.',
    );
  return Object.fromEntries(limits.map(([name, value]) => [name, value ?? (clear ? null : undefined)]));
}

function blockingOf({ blockWrites, noBlockWrites, enableUserWriteBlocking: mode }: Values): boolean | undefined {
  return noBlockWrites ? false : (blockWrites ?? (mode && mode === 'sourceAndDestination'));
}

/** Can be run again, to wait for a commit that is under way. */
async function commit(api: ApiClient, call: Call): Promise<number> {
  const { commitTimeout } = call.values;
  const blockWrites = blockingOf(call.values);
  const before = await api.overview();
  const wasCommitted = !isJob(before) && before.state === 'COMMITTED';
  // A job is asked too, since its refusal says why.
  if (isJob(before) || (before.state !== 'COMMITTING' && before.state !== 'COMMITTED'))
    await api.call('commit', { blockWrites, timeoutSeconds: commitTimeout && commitTimeout / 1000 });
  const overview = await waitWhile(api, 'COMMITTING').catch((error: unknown) => {
    if (!(error instanceof Unanswered)) throw error;
    throw new MirrorError(
      `the commit has no outcome yet: ${error.message}`,
      'Do not move the application. The source may be blocked. Run the line of the mirror again, which goes on with the commit, and then mirror commit.',
    );
  });
  const { commit: done, commitFailure: failure, source, destination } = overview;
  if (failure) throw new MirrorError(failure.cause, failure.remedy, failure.exitCode as ExitCode);
  if (!overview.canWrite || !done)
    throw new MirrorError(`mirror is ${overview.state}, and not committed.`, 'Look at its log, and commit again.');
  const advice = [
    `${wasCommitted ? `Committed already, at ${done.committedAt?.slice(0, 19)}Z` : 'Committed'}. Writes were stopped for ${done.writesStoppedSeconds} s.`,
    `Move the application to ${destination.hosts}, which ${destination.isBlocked ? 'has since been blocked: mirror unblock lifts that' : 'can be written'}.`,
    `${source.hosts} is ${source.isBlocked ? 'blocked, and stays so until mirror unblock' : 'not blocked: keep writers off it'}. Leave mirror running to watch it.`,
  ];
  report(call, overview, [...advice.flatMap((line) => fitted(line, process.stdout)), ...describeLateWrites(overview)]);
  return overview.lateWrites?.count ? ExitCode.different : 0;
}

async function waitWhile(api: ApiClient, state: Overview['state']): Promise<Overview> {
  for (let delay = POLL_MS.first; ; delay = Math.min(delay * 1.2, POLL_MS.longest)) {
    const overview = await api.status();
    if (overview.state !== state) return overview;
    await pause(delay);
  }
}

function report(call: Call, overview: Overview, lines: string[]): number {
  printReport(call, !overview.lateWrites?.count, { ...overview, isRunning: true }, () => lines);
  return 0;
}

function reportJob(call: Call, job: JobOverview): number {
  const isGood = job.deadLetters === 0 && job.lastRun?.status !== 'failed';
  printReport(call, isGood, { ...job, isRunning: true }, () => describeJobOverview(job));
  return 0;
}

async function reportSaved(call: Call, unanswered?: Unanswered): Promise<number> {
  const { readSaved, savedStatus } = await loadSaved();
  const saved = await readSaved(call.values);
  if (!saved) throw unanswered;
  if (unanswered) call.output.warn(`${unanswered.message}. This is from the bookmark ${saved.name}.`);
  const status = savedStatus(saved);
  printReport(call, !status.lateWrites?.count, status, () => describeSaved(status, saved.name));
  return 0;
}
