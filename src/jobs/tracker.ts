/** Counts what a job does, and logs for it. */
import { randomUUID } from 'node:crypto';
import { toRelaxedJson } from '../bson/extended-json.js';
import { withoutLogins } from '../common/logins.js';
import type { Log } from '../engine/contracts.js';
import type { Progress } from '../engine/progress.js';
import type { DeadLetter } from './contracts.js';
import type { Job, Stage } from './job.js';
import type { Counts, DocumentError, JobOverview, RunRecord } from './overview.js';
import { LATENCY_BOUNDS, type Reply } from './transform/messages.js';

export const KEPT = 20;
const SAMPLE_WARNINGS = 10;

type Latest = Pick<JobOverview, 'lastRun' | 'lastSuccess'>;

const noCounts = (): Counts => ({ read: 0, written: 0, skipped: 0, filtered: 0, deleted: 0, failed: 0, bytes: 0 });

const total = (numbers: readonly number[]) => numbers.reduce((a, b) => a + b, 0);

function sum(a: Counts, b: Counts): Counts {
  const both = noCounts();
  for (const name of Object.keys(both) as (keyof Counts)[]) both[name] = a[name] + b[name];
  return both;
}

/** A stage among several that run side by side. */
export interface Lane {
  readonly progress: Progress;
  state: 'running' | 'done' | 'failed';
}

export class Tracker implements Log {
  lanes: Map<Stage, Lane> | undefined;
  /** Of the present run. */
  counts = noCounts();
  stage: Stage | undefined;
  nextRun: number | undefined;
  deadLetters = 0;
  history: RunRecord[] = [];
  private run:
    | { id: string; command: RunRecord['command']; start: Date; began: number; warnings: Set<string> }
    | undefined;
  private earlier = noCounts();
  private readonly runs = { runs: 0, failedRuns: 0 };
  private readonly transform = { exceptions: 0, seconds: 0, counts: [...LATENCY_BOUNDS, 0].fill(0) };
  private errors: DocumentError[] = [];
  private warnings: string[] = [];
  /** What `latest` gave before the history last lost its oldest run. */
  private remembered: Latest = { lastRun: null, lastSuccess: null };

  constructor(
    private readonly job: Job,
    readonly progress: Progress,
    private readonly log: Log,
  ) {
    progress.counts = () => this.run && { ...this.counts };
  }

  debug(message: string): void {
    this.log.debug(message);
  }

  info(message: string): void {
    this.log.info(message);
  }

  warn(message: string): void {
    if (this.run && this.run.warnings.size < SAMPLE_WARNINGS) this.run.warnings.add(withoutLogins(message));
    this.warnings = [...new Set([...this.warnings, withoutLogins(message)])].slice(-KEPT);
    this.log.warn(message);
  }

  begin(command: RunRecord['command']): void {
    this.run = { id: randomUUID(), command, start: new Date(), began: performance.now(), warnings: new Set() };
    this.nextRun = undefined;
  }

  /** The present run, as far as it has got. */
  get current(): RunRecord | undefined {
    const { run, counts, deadLetters } = this;
    if (!run) return undefined;
    return {
      id: run.id,
      job: this.job.name,
      command: run.command,
      status: 'running',
      start: run.start.toISOString(),
      end: null,
      ...counts,
      rate: Math.round(counts.read / ((performance.now() - run.began) / 1000)) || 0,
      deadLetters,
      stage: this.stage?.name ?? null,
      error: null,
      warnings: [...run.warnings],
    };
  }

  end(status: RunRecord['status'], error: string | undefined): RunRecord {
    const ending = { status, end: new Date().toISOString(), error: error === undefined ? null : withoutLogins(error) };
    const record = { ...(this.current as RunRecord), ...ending };
    this.remembered = this.latest();
    this.history = [...this.history, record].slice(-KEPT);
    this.runs.runs++;
    this.runs.failedRuns += Number(status === 'failed');
    Object.assign(this, {
      earlier: sum(this.earlier, this.counts),
      counts: noCounts(),
      run: undefined,
      stage: undefined,
    });
    return record;
  }

  failed({ at, stage, step, key, error, attempts }: DeadLetter): void {
    const shown = {
      at: at.toISOString(),
      pipelineStage: stage,
      stage: step,
      key: toRelaxedJson(key, 200),
      error,
      attempts,
    };
    this.errors = [...this.errors, shown].slice(-KEPT);
  }

  readonly measured = (reply: Pick<Reply, 'latencies' | 'seconds'> | undefined, exceptions: number): void => {
    const { transform } = this;
    transform.exceptions += exceptions;
    transform.seconds += reply?.seconds ?? 0;
    transform.counts = transform.counts.map((count, bucket) => count + (reply?.latencies[bucket] ?? 0));
  };

  private latest(): Latest {
    const runs = this.history.filter(({ command }) => command === 'run');
    return {
      lastRun: runs.at(-1) ?? this.remembered.lastRun,
      lastSuccess: runs.findLast(({ status }) => status === 'done')?.end ?? this.remembered.lastSuccess,
    };
  }

  overview(): JobOverview {
    const { job, progress, current, nextRun, deadLetters, errors, warnings, history } = this;
    const { phase, lagSeconds, waitingFor } = progress.status();
    const copies = [...progress.copies.values()];
    const copy = copies.length > 0 && {
      documents: total(copies.map((one) => one.documents)),
      totalDocuments: total(copies.map((one) => Math.max(one.documents, one.size.documents))),
    };
    const at = this.stage ? job.stages.indexOf(this.stage) : -1;
    return {
      name: job.name,
      mode: job.mode,
      phase: !current && nextRun !== undefined ? 'waiting' : (phase as JobOverview['phase']),
      stages: job.stages.map((stage, index) => {
        const lane = this.lanes?.get(stage);
        const status = (lane?.progress ?? (index === at ? progress : undefined))?.status();
        return {
          name: stage.name,
          source: stage.source.namespace,
          destination: stage.destination.namespace,
          state: lane?.state ?? (index < at ? 'done' : index === at ? 'running' : 'waiting'),
          lagSeconds: (job.mode === 'realtime' ? status?.lagSeconds : null) ?? null,
          waitingFor: status?.waitingFor ?? null,
        };
      }),
      run: current ?? null,
      copy: (current && copy) || null,
      lagSeconds: job.mode === 'realtime' ? lagSeconds : null,
      waitingFor,
      nextRun: nextRun === undefined ? null : new Date(nextRun).toISOString(),
      ...this.latest(),
      deadLetters,
      totals: {
        ...sum(this.earlier, this.counts),
        ...this.runs,
        retries: progress.retries + total([...(this.lanes?.values() ?? [])].map((lane) => lane.progress.retries)),
      },
      transform: { ...this.transform, bounds: LATENCY_BOUNDS },
      errors,
      warnings,
      history,
    };
  }
}
