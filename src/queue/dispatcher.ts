/**
 * The first process's side of the queue. BullMQ brings each range to a worker; who has which is known only here, and
 * how far it has come only in the bookmark. So Redis may lose anything, or bring back what is long over.
 */
import { Queue } from 'bullmq';
import * as z from 'zod';
import { formatDuration } from '../common/units.js';
import { pause } from '../engine/concurrency.js';
import type { Setup } from '../engine/context.js';
import type { Located, Log } from '../engine/contracts.js';
import type { Assignment, Crew, Task } from '../engine/crew.js';
import type { QueueAddress } from './address.js';
import { type Ending, Lease } from './lease.js';
import { Link, newId } from './link.js';
import { answer, format, job, PROTOCOL, parse, QUEUE_NAME, question } from './messages.js';

/** Jobs on the queue at once. The other ranges wait here. */
const MAX_POSTED = 64;
/** Workers in a row that lose a range without a batch done, before this process does it. */
const MAX_FRUITLESS = 3;
const TICK_MS = 500;
const JOB_OPTIONS = { removeOnComplete: true, removeOnFail: true };

const sideOf = ({ identity, instance }: Located) => ({ identity, instance });

export async function openCrew(address: QueueAddress, timeoutMS: number, log: Log): Promise<Crew> {
  return new Dispatcher(await Link.open(address, log), timeoutMS, log);
}

class Dispatcher implements Crew {
  private readonly queue: Queue;
  /** By ticket, the oldest first. */
  private readonly waiting = new Map<string, Lease>();
  private readonly held = new Map<string, Lease>();
  private readonly workers = new Set<string>();
  /** Since when ranges have been waiting with no worker at work. */
  private idleSince: number | undefined;
  /** How many ranges this process does for want of workers, and may do. */
  private readonly own = { count: 0, most: 0 };
  private readonly closed = new AbortController();

  constructor(
    private readonly link: Link,
    private readonly timeoutMS: number,
    private readonly log: Log,
  ) {
    this.queue = new Queue(QUEUE_NAME, { connection: link.commands }).on('error', link.note);
    link.onMessage = (text) => void this.answer(text);
    link.onBreak = () => {
      for (const lease of this.held.values()) lease.end({ kind: 'lost', reason: 'the connection to the queue broke' });
    };
    void this.everyTick(async () => this.watchWorkers());
    void this.everyTick(() => this.repost().catch(link.note));
  }

  get waitingFor(): string | undefined {
    const isWaiting = this.waiting.size > 0 && this.idleSince !== undefined && !this.isAlone;
    return isWaiting ? `a worker on the queue ${this.link.address.name}` : undefined;
  }

  async assign(setup: Setup, assignment: Assignment, signal: AbortSignal): Promise<void> {
    this.own.most = setup.limits.parallel;
    for (let fruitless = 0; fruitless < MAX_FRUITLESS; ) {
      signal.throwIfAborted();
      const task = assignment.rest();
      if (!task) return;
      const { ending, lease } = await this.lend(setup, task, assignment, signal);
      if (ending.kind === 'done') return;
      if (ending.kind === 'unclaimed') return this.standIn(assignment);
      if (!('reason' in ending)) continue;
      const what = `a range of ${assignment.namespace}`;
      if (ending.kind === 'handedBack') {
        this.log.info(`the worker ${lease.holder?.worker} hands back ${what}: ${ending.reason}`);
        break;
      }
      this.log.info(`${what} is taken from the worker ${lease.holder?.worker}: ${ending.reason}`);
      fruitless = lease.hasAdvanced ? 0 : fruitless + 1;
    }
    await assignment.alone();
  }

  async close(): Promise<void> {
    this.closed.abort();
    await Promise.race([this.queue.close().catch(this.link.note), pause(TICK_MS)]);
    this.link.close();
  }

  private async lend(setup: Setup, task: Task, assignment: Assignment, signal: AbortSignal) {
    const sides = { source: sideOf(setup.source), destination: sideOf(setup.destination) };
    const lease = new Lease({ ...sides, task }, assignment, this.forget);
    const stop = () => lease.end({ kind: 'stopped' });
    let ending: Ending | undefined;
    signal.addEventListener('abort', stop);
    try {
      this.waiting.set(lease.ticket, lease);
      this.offer();
      ending = await lease.outcome();
      return { ending, lease };
    } finally {
      signal.removeEventListener('abort', stop);
      if (ending?.kind !== 'done') await assignment.fence?.();
    }
  }

  private readonly forget = ({ ticket, jobId }: Lease): void => {
    this.held.delete(ticket);
    if (this.waiting.delete(ticket) && jobId) this.queue.remove(jobId).catch(this.link.note);
  };

  private async standIn(assignment: Assignment): Promise<void> {
    try {
      await assignment.alone();
    } finally {
      this.own.count--;
    }
    this.offer();
  }

  private get isAlone(): boolean {
    return this.idleSince !== undefined && performance.now() - this.idleSince >= this.timeoutMS;
  }

  private offer(): void {
    let posted = 0;
    for (const lease of this.waiting.values()) {
      if (this.isAlone && this.own.count < this.own.most) {
        this.log.warn(
          `no worker has taken a range from the queue (${this.link.address.name}) for ${formatDuration(this.timeoutMS / 1000)}, so this process does them until one comes. Start one with mirror worker and the same --queue, --source and --dest.`,
        );
        this.own.count++;
        lease.end({ kind: 'unclaimed' });
      } else if (++posted > MAX_POSTED) return;
      else if (!lease.jobId) this.post(lease);
    }
  }

  private post(lease: Lease): void {
    const { link, timeoutMS } = this;
    const data = z.encode(job, { ...lease.job, protocol: PROTOCOL, run: link.id, ticket: lease.ticket, timeoutMS });
    lease.jobId = `range-${newId()}`;
    this.queue.add(data.task.kind, data, { ...JOB_OPTIONS, jobId: lease.jobId }).catch(link.note);
  }

  /** A job is also lost if its worker dies before it claims the range. Of two jobs for one ticket, one is told no. */
  private async repost(): Promise<void> {
    const posted = [...this.waiting.values()].slice(0, MAX_POSTED).map((lease) => ({ lease, jobId: lease.jobId }));
    if (posted.length === 0) return;
    const present = new Set(await this.queue.getRanges(['waiting'], 0, -1));
    for (const { lease, jobId } of posted) if (jobId && !present.has(jobId)) lease.jobId = undefined;
    this.offer();
  }

  private watchWorkers(): void {
    for (const lease of this.held.values()) {
      if (lease.isOutdated) lease.end({ kind: 'stopped' });
      else if (performance.now() - lease.heardAt > this.timeoutMS)
        lease.end({ kind: 'lost', reason: `nothing was heard of it for ${formatDuration(this.timeoutMS / 1000)}` });
    }
    if (this.waiting.size > 0 && this.held.size === 0) this.idleSince ??= performance.now();
    this.offer();
  }

  private async everyTick(task: () => Promise<void>): Promise<void> {
    const { signal } = this.closed;
    for (; !signal.aborted; await pause(TICK_MS, signal)) await task();
  }

  private async answer(text: string): Promise<void> {
    const asked = parse(question, text);
    if (!asked) return this.log.warn('a message on the queue is not understood. Run one version of mirror everywhere.');
    const { ticket, from, number, report } = asked;
    const offered = this.waiting.get(ticket);
    if (report.kind === 'refused') this.log.warn(`the worker ${report.worker} refuses a range: ${report.reason}`);
    if (report.kind === 'claim' && offered) {
      this.waiting.delete(ticket);
      this.held.set(ticket, offered);
      this.idleSince = undefined;
      if (!this.workers.has(report.worker)) this.log.info(`the worker ${report.worker} has joined`);
      this.workers.add(report.worker);
      this.offer();
    }
    const lease = this.held.get(ticket);
    const isYes = (await lease?.hear(asked)) ?? false;
    const isSent = await this.link.send(from, format(answer, { number, isYes }));
    if (isYes && !isSent) lease?.end({ kind: 'lost', reason: 'it has left the queue' });
  }
}
