/** `mirror worker`: takes ranges from the queue until it is stopped. */
import { hostname } from 'node:os';
import { Worker } from 'bullmq';
import pLimit, { type LimitFunction } from 'p-limit';
import { messageOf, TransientError } from '../common/errors.js';
import { withoutLogins } from '../common/logins.js';
import { failingTogether, pause } from '../engine/concurrency.js';
import type { Setup } from '../engine/context.js';
import type { Step } from '../engine/copy-range.js';
import { copyFenced, type FencedWriter, HandBack } from '../engine/fenced-copy.js';
import { retrying } from '../engine/retry.js';
import { findSuspects } from '../verify/suspects.js';
import type { QueueAddress } from './address.js';
import { Conversation, Exchange } from './conversation.js';
import { Link } from './link.js';
import { envelope, type Job, job, QUEUE_NAME } from './messages.js';
import { refusalOf, requireCollections, unreadable } from './refusal.js';

/** For what has no timeout of its own to go by. */
const PATIENCE_MS = 2000;

export interface Workplace extends Setup {
  /** Resolves if both sides answer. */
  ping(): Promise<void>;
  /** Lets writes through the block that the first process keeps on the destination. */
  bypassBlock(): void;
}

/** Resolves to the number of ranges that it finished. */
export async function work(workplace: Workplace, address: QueueAddress, stop: AbortSignal): Promise<number> {
  const link = await Link.open(address, workplace.log);
  const ranges = { finished: 0 };
  await failingTogether(stop, async (signal, fail) => {
    const taker = new Taker(workplace, new Exchange(link), signal, ranges);
    const taking = new Set<Promise<void>>();
    const take = async ({ data }: { data: unknown }) => {
      const taken = taker.take(data).catch(fail);
      taking.add(taken);
      await taken;
      taking.delete(taken);
    };
    // The first process notices a worker that is gone, and makes a new job of what is left.
    const worker = new Worker(QUEUE_NAME, take, {
      connection: { ...link.options, maxRetriesPerRequest: null },
      concurrency: workplace.limits.parallel,
      maxStalledCount: 0,
      runRetryDelay: PATIENCE_MS,
    }).on('error', link.note);
    workplace.log.info(`the worker ${taker.name} takes ranges from the queue ${address.name}`);
    await new Promise((resolve) => signal.addEventListener('abort', resolve));
    await Promise.race([Promise.all([worker.close().catch(link.note), ...taking]), pause(PATIENCE_MS)]);
  }).finally(() => link.close());
  return ranges.finished;
}

class Taker {
  readonly name = `${hostname()}:${process.pid}`;
  private readonly limitReads: LimitFunction;
  private readonly limitComparisons: LimitFunction;

  constructor(
    private readonly workplace: Workplace,
    private readonly exchange: Exchange,
    private readonly stop: AbortSignal,
    private readonly ranges: { finished: number },
  ) {
    this.limitReads = pLimit(workplace.limits.copyReaders);
    this.limitComparisons = pLimit(workplace.limits.comparers);
  }

  /** Throws what ends the worker. */
  async take(data: unknown): Promise<void> {
    const { workplace, exchange, name: worker } = this;
    const header = envelope.safeParse(data).data;
    if (!header) return workplace.log.warn("a job on the queue is not one of mirror's, and is dropped.");
    const whole = job.safeParse(data).data;
    const refusal = whole ? refusalOf(whole, workplace) : unreadable(header.protocol);
    const talk = new Conversation(exchange, whole ?? { ...header, timeoutMS: PATIENCE_MS });
    if (whole && !refusal) return this.claim(whole, talk);
    // A job that an ended run left behind says nothing about this worker.
    const answer = await talk.tell({ kind: 'refused', worker, reason: refusal?.message ?? '' });
    if (answer !== undefined) throw refusal;
  }

  private async claim(whole: Job, talk: Conversation): Promise<void> {
    const { task } = whole;
    const { workplace, stop } = this;
    const { log, options } = workplace;
    const what = `a range of ${task.kind === 'copy' ? task.collection.source : task.pair.source.source}`;
    const writer = task.kind === 'copy' ? workplace.destination.fencing.open() : undefined;
    const end = () => talk.end();
    stop.addEventListener('abort', end);
    try {
      if (stop.aborted || !(await talk.tell({ kind: 'claim', worker: this.name, session: writer?.session }))) return;
      talk.keepAlive();
      await requireCollections(whole, workplace);
      await this.perform(task, writer, talk);
      talk.signal.throwIfAborted();
      await talk.ask({ kind: 'done', readUntil: await workplace.source.now() });
      this.ranges.finished++;
      log.info(`${task.kind === 'copy' ? 'copied' : 'compared'} ${what}`);
    } catch (error) {
      const isOver = talk.signal.aborted;
      const mayPass = isOver || error instanceof TransientError;
      const reason = stop.aborted
        ? 'it is stopping'
        : isOver
          ? 'the first process has taken it back, or is gone'
          : messageOf(error);
      end();
      log[mayPass || error instanceof HandBack ? 'info' : 'warn'](`gave up ${what}: ${reason}`);
      await talk.tell({ kind: 'failed', reason: withoutLogins(reason), mayPass });
      // While it is cut off from a side, it would take one range after another for nothing.
      if (error instanceof TransientError) await retrying(workplace.ping, options.retryForMS, workplace, stop);
    } finally {
      stop.removeEventListener('abort', end);
      end();
      writer?.close();
    }
  }

  private perform(task: Job['task'], writer: FencedWriter | undefined, talk: Conversation): Promise<void> {
    const { workplace, limitReads } = this;
    const { limits, progress } = workplace;
    const { signal } = talk;
    if (task.kind === 'compare') {
      const pair = { ...task.pair, copy: task.pair.copy };
      return this.limitComparisons(findSuspects, { ...workplace, signal }, { ...task, pair }, async (suspects) => {
        await talk.ask({ kind: 'compared', suspects });
        await limits.throttle(suspects.documents, suspects.limitedBytes, signal);
      });
    }
    if (!writer) throw new Error('a copy has no writer');
    if (task.isBlocked) workplace.bypassBlock();
    return copyFenced({ ...workplace, limitReads, signal }, task, writer, {
      async throttle(documents, bytes) {
        await limits.throttle(documents, bytes, signal);
        await talk.ask({ kind: 'throttle', documents, bytes });
      },
      confirm: () => talk.ask({ kind: 'confirm' }),
      async record(step: Step) {
        await talk.ask({ kind: 'copied', step });
        progress.documents += step.written.documents;
        progress.bytes += step.written.bytes;
      },
    });
  }
}
