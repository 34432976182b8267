/** Asks, once a second, for what the status shows and the run itself has no need of. */
import pLimit from 'p-limit';
import { pause } from '../engine/concurrency.js';
import type { Progress } from '../engine/progress.js';
import { type Both, SIDES, type Side } from './blocks.js';
import type { Course } from './course.js';

const INTERVAL_MS = 1000;
const STALE_MS = 5000;
const LAG_SAMPLES = 15;

export class Monitor {
  private readonly pings: Partial<Record<Side, { ms: number; at: number }>> = {};
  private lags: { seconds: number; at: number }[] = [];

  constructor(
    private readonly sides: Both,
    private readonly progress: Progress,
  ) {}

  pingMS(side: Side): number | null {
    const ping = this.pings[side];
    return ping && performance.now() - ping.at < STALE_MS ? Math.round(ping.ms * 10) / 10 : null;
  }

  get catchUpSeconds(): number | null {
    const [first, last] = [this.lags[0], this.lags.at(-1)];
    if (!first || !last) return null;
    if (last.seconds <= 1) return 0;
    const gained = (first.seconds - last.seconds) / ((last.at - first.at) / 1000);
    return gained > 0 ? Math.ceil(last.seconds / gained) : null;
  }

  /** Until stopped. A failure here is the run's too, which reports it. */
  watch(signal: AbortSignal, course?: Course): void {
    const repeat = async (step: () => Promise<unknown>) => {
      for (; !signal.aborted; await pause(INTERVAL_MS, signal)) await step().catch(() => {});
    };
    for (const side of SIDES) void repeat(() => this.ping(side).then(() => course?.blocks.look(side)));
    void repeat(async () => this.sampleLag());
    if (!course) return;
    void repeat(() => this.measure(course));
    void repeat(() => course.liftLeftover());
  }

  private async ping(side: Side): Promise<void> {
    const began = performance.now();
    await this.sides[side].connection.command('admin', { ping: 1 });
    this.pings[side] = { ms: performance.now() - began, at: performance.now() };
  }

  private sampleLag(): void {
    const { lagSeconds } = this.progress.status();
    this.lags =
      lagSeconds === null ? [] : [...this.lags, { seconds: lagSeconds, at: performance.now() }].slice(-LAG_SAMPLES);
  }

  /** Collections that an earlier process copied, or that a paused one has yet to get to. */
  private async measure({ bookmark, setup }: Course): Promise<void> {
    const { copies, copied } = this.progress;
    const unknown = [...(bookmark?.state.collections.values() ?? [])].filter(
      ({ id }) => !copies.has(id) && !copied.has(id),
    );
    await pLimit(2).map(unknown, async (collection) => {
      const size = await setup.source.measure(collection);
      const done = collection.options ? (collection.copied ?? { documents: 0, bytes: 0 }) : size;
      const state = collection.options ? 'waiting' : 'done';
      if (!copied.has(collection.id))
        copied.set(collection.id, {
          namespace: collection.source,
          state,
          documents: done.documents,
          bytes: done.bytes,
          size,
        });
    });
  }
}
