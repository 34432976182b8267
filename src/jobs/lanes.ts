/** Stages that run side by side: the tables of a realtime job, or the shards of a destination. Each fails and resumes alone. */

import { asMirrorError, ExitCode, MirrorError, TransientError } from '../common/errors.js';
import { backOffMS } from '../engine/back-off.js';
import { pause } from '../engine/concurrency.js';
import { parsePosition } from '../engine/position.js';
import { type Phase, Progress, type Status } from '../engine/progress.js';
import { checkJob } from './checks.js';
import { runStage } from './pass.js';
import type { Running } from './running.js';
import type { Lane } from './tracker.js';
import { patiently, type Work } from './work.js';

const RESTARTS = { firstMS: 1000, longestMS: 60_000 };
const PHASES: readonly Phase[] = ['plan', 'copy', 'catch-up', 'follow', 'finish'];

/** Resolves to whether all reached their end. Throws, once all have ended, if one has failed. */
export async function runLanes(
  running: Running,
  works: readonly Work[],
  mayDrop: (work: Work) => boolean,
): Promise<boolean> {
  const { tracker, progress } = running;
  const unchecked = new Set<Work>();
  for (const work of works) {
    // A server that is away holds up only its own stage.
    await checkJob(running, [work]).catch((error: unknown) =>
      error instanceof TransientError ? unchecked.add(work) : Promise.reject(error),
    );
  }
  const lanes = works.map((work) => ({ work, progress: new Progress(), state: 'running' as Lane['state'] }));
  tracker.lanes = new Map(lanes.map((lane) => [lane.work.stage, lane]));
  progress.whole = (own) => statusOf(progress, own, lanes);
  try {
    const outcomes = await Promise.allSettled(
      lanes.map((lane) => {
        const own = { ...running, progress: lane.progress };
        return runLane(own, lane, async () => {
          if (unchecked.has(lane.work)) await patiently(own, () => checkJob(own, [lane.work]));
          unchecked.delete(lane.work);
          return (await runStage(own, lane.work, mayDrop(lane.work))) === 'done';
        });
      }),
    );
    tracker.stage = lanes.find(({ state }) => state === 'failed')?.work.stage;
    return outcomes
      .map((outcome) => (outcome.status === 'fulfilled' ? outcome.value : rethrow(outcome.reason)))
      .every(Boolean);
  } finally {
    for (const lane of lanes) progress.retries += lane.progress.retries;
    [progress.whole, tracker.lanes] = [undefined, undefined];
  }
}

function rethrow(error: unknown): never {
  throw error;
}

async function runLane(
  { job, settings, tracker, stop }: Running,
  lane: Lane & { work: Work },
  task: () => Promise<boolean>,
): Promise<boolean> {
  const { name } = lane.work.stage;
  for (let waits = 0; ; waits++) {
    try {
      lane.state = 'running';
      const isDone = await task();
      if (isDone) lane.state = 'done';
      return isDone;
    } catch (thrown) {
      if (stop.aborted && thrown === stop.reason) return false;
      const { message, remedy, exitCode } = asMirrorError(thrown);
      const isRestarted = job.mode === 'realtime' && !settings.once && exitCode === ExitCode.failed && !stop.aborted;
      lane.state = 'failed';
      lane.progress.failure = `its restart, after: ${message}`;
      tracker.warn(
        `the stage ${name} has halted, and ${isRestarted ? 'will be tried again' : 'the others go on'}: ${message}`,
      );
      if (isRestarted) await pause(backOffMS(waits, RESTARTS), stop);
      if (!isRestarted || stop.aborted)
        throw new MirrorError(`the stage ${name}: ${message}`, remedy, exitCode, { cause: thrown });
    }
  }
}

/** As far as the slowest has got. */
function statusOf(whole: Progress, own: Status, lanes: readonly (Lane & { work: Work })[]): Status {
  whole.copies.clear();
  for (const { work, progress } of lanes)
    for (const tally of progress.copies.values()) whole.copies.set(work.stage.name, tally);
  const all = lanes.map(({ work, progress }) => ({ name: work.stage.name, ...progress.status() }));
  const total = (name: 'documents' | 'bytes' | 'changes' | 'collections') =>
    all.reduce((sum, one) => sum + one[name], 0);
  const [slowest] = all.toSorted((a, b) =>
    Number((parsePosition(a.position ?? '') ?? 0n) - (parsePosition(b.position ?? '') ?? 0n)),
  );
  const waiting = all.find(({ waitingFor }) => waitingFor);
  return {
    ...own,
    phase: PHASES.find((phase) => all.some((one) => one.phase === phase)) ?? 'plan',
    ready: all.every(({ ready }) => ready),
    lagSeconds: all.some(({ lagSeconds }) => lagSeconds === null)
      ? null
      : Math.max(...all.map(({ lagSeconds }) => lagSeconds ?? 0)),
    position: slowest?.position ?? null,
    collections: total('collections'),
    documents: total('documents'),
    bytes: total('bytes'),
    changes: total('changes'),
    waitingFor: waiting ? `${waiting.waitingFor} (stage ${waiting.name})` : null,
  };
}
