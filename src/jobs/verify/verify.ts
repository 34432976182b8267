/** `mirror verify JOB`: reads each stage's source through its query and its transform, and compares that with its destination. */
import type { BookmarkPlace } from '../../bookmark/bookmark.js';
import { keyOf } from '../../bson/key.js';
import { split } from '../../bson/sequence.js';
import { makeRoom } from '../../common/memory.js';
import { formatCount } from '../../common/units.js';
import { scoped } from '../../engine/concurrency.js';
import type { Stored } from '../../engine/contracts.js';
import { refuse } from '../../engine/obstacles.js';
import type { NamespaceReport, Report } from '../../verify/report.js';
import { readAll, requireSource, storedOf } from '../checks.js';
import { Events } from '../events.js';
import { queryOf } from '../query.js';
import { readJobState } from '../record.js';
import { Shaper } from '../transform/shaper.js';
import { patiently, type Session, type Work, withWork } from '../work.js';
import { Judge } from './judge.js';
import { type Case, recheck } from './recheck.js';
import { Register, Seen } from './register.js';
import { Suspects } from './suspects.js';

export async function verifyJob(session: Session): Promise<Report> {
  const place = await session.bookmark.look();
  try {
    let documents = 0;
    const namespaces = await withWork(session, async (works) => {
      const reports: NamespaceReport[] = [];
      for (const work of works) {
        const report = await patiently(session, () => verifyStage(session, work, place));
        reports.push(report);
        // Each shard's stage reads the whole source.
        const { shard } = work.stage;
        if (!shard || shard.id === shard.all[0]) documents += report.documents;
      }
      return reports;
    });
    const total = (of: (one: NamespaceReport) => number) => namespaces.reduce((sum, one) => sum + of(one), 0);
    return {
      documents,
      differences: total(({ missing, extra, different }) => missing + extra + different),
      unverified: total(({ unverified }) => unverified),
      pending: 0,
      namespaces,
    };
  } finally {
    await place.close().catch(() => {});
  }
}

/** Whether the job is meant to leave nothing else in that stage's destination. */
async function countsExtras({ job }: Session, { stage, input }: Work, now: number): Promise<boolean> {
  const { verify, conflicts, match, filter, aggregation, destination } = stage;
  if (verify.extras) return verify.extras === 'count';
  const isShared = job.stages.some((other) => other !== stage && other.destination.namespace === destination.namespace);
  if (conflicts !== 'overwrite' || match || isShared || (filter ?? aggregation)?.hasNow) return false;
  return new Events(stage, input, input.sourceOf({}), now).followsDeletes();
}

async function verifyStage(session: Session, work: Work, place: BookmarkPlace): Promise<NamespaceReport> {
  const { job, settings, tracker } = session;
  const { stage, input, table, pool } = work;
  const names = { source: stage.source.namespace, destination: stage.destination.namespace };
  const record = (await readJobState(place)).stages.find(({ name }) => name === stage.name);
  // A window of time is the one that the last run had.
  const times = { now: record?.now ?? (await input.clock()) };
  const query = queryOf(stage, times);
  refuse([...(await input.blockers(query, false)), ...(table.rows ? await table.blockers(false) : [])]);
  const stored = storedOf(await requireSource(stage, input));
  await table.describe();
  if (stage.conflicts === 'skip' || stage.conflicts === 'custom')
    tracker.warn(
      `with conflictResolution: ${stage.conflicts}, a document only has to be in ${names.destination}: its content is not compared.`,
    );
  const shaper = new Shaper(stage, pool, times);
  const suspects = new Suspects(shaper);
  const subject: Case = {
    ...work,
    query,
    suspects,
    judge: new Judge(stage, table, shaper),
    began: await input.start(job.mode === 'realtime' && (await place.isHeld())),
  };
  const isOwned = await countsExtras(session, work, times.now);

  const register = new Register((await input.sourceOf({}).measure(stored)).documents);
  try {
    const documents = await scan(session, subject, stored, register);
    for await (const keys of table.keys()) {
      session.stop.throwIfAborted();
      await register.add(keys, Seen.stored);
    }
    let others = 0;
    for await (const part of register.parts()) {
      for (const [key, flags] of part) {
        // Of several source documents with one key, the destination can agree with only one.
        if (stage.match && flags & Seen.agreed) suspects.excuse(key);
        if (flags === Seen.stored && isOwned) suspects.addExtra(Buffer.from(key, 'base64'));
        else if (flags === Seen.stored) others++;
      }
    }
    if (others > 0)
      tracker.info(
        `${names.destination} has ${formatCount(others, 'other document')}; verify.extras: count makes those differences`,
      );
    if (job.mode === 'realtime') await recheck(session, subject, place);
    return {
      ...names,
      documents,
      ...suspects.counts(),
      schema: [],
      examples: suspects.examples({
        showValues: settings.showValues ?? false,
        ignoreFieldOrder: stage.source.table !== undefined,
      }),
    };
  } finally {
    pool?.close();
    await register.close();
  }
}

async function scan({ tracker, stop }: Session, subject: Case, stored: Stored, register: Register): Promise<number> {
  const { stage, input, query, limits, judge, suspects, began } = subject;
  const { progress } = tracker;
  const source = input.sourceOf(query);
  const size = await source.measure(stored);
  const tally = { namespace: stage.source.namespace, state: 'copying' as const, documents: 0, bytes: 0, size };
  progress.copies.clear();
  progress.copies.set(stored.id, tally);
  progress.enter('verify');

  const batchSize = (bytes: number) => Math.min(limits.toRead(limits.copyBytes, bytes), limits.toWrite(bytes), 5000);
  await scoped(stop, async (signal) => {
    for await (const batch of readAll(source, stored, { after: began, signal, size, batchSize })) {
      await limits.throttle(batch.count, batch.bytes.length, signal);
      const judgements = await judge.judge(split(batch.bytes));
      for (const judgement of judgements) suspects.add(judgement);
      const disagreed = judgements.flatMap(({ faults }) =>
        faults.flatMap(({ pair }) => (pair ? keyOf(pair.found) : [])),
      );
      await register.add(
        judgements.flatMap(({ agreed }) => agreed),
        Seen.reached | Seen.agreed,
      );
      await register.add(disagreed, Seen.reached);
      tally.documents += batch.count;
      tally.bytes += batch.bytes.length;
      batch.release();
      progress.advanced();
      makeRoom();
    }
  });
  stop.throwIfAborted();
  return tally.documents;
}
