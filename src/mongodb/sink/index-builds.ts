/** Runs index builds in the background, one command per collection, and cancels them when a schema change comes. */
import type { ClientSession } from 'mongodb';
import type { Collection } from '../../bookmark/format.js';
import { TransientError } from '../../common/errors.js';
import { pause, scoped } from '../../engine/concurrency.js';
import { idOfSession } from '../driver.js';
import { Code, ignoring } from '../errors.js';
import { listBuilds } from '../listing.js';
import { nameOfIndex } from './index-spec.js';
import { killSessions } from './sessions.js';
import type { Target } from './target.js';

/** The server runs three builds at a time, and queues the rest. */
const SERVER_SLOTS = 3;

export interface Build {
  readonly session: ClientSession;
  isCancelled: boolean;
}

export class IndexBuilds {
  private readonly running = new Map<Collection, { build: Build; done: Promise<void> }>();
  /** A session each, so that one build can be killed without the others. */
  private sessions: ClientSession[] = [];

  constructor(private readonly target: Target) {}

  get slots(): number {
    return Math.min(SERVER_SLOTS, this.target.options.limits.maxWrites);
  }

  get sessionIds(): string[] {
    return this.sessions.map(idOfSession);
  }

  get hasRoom(): boolean {
    return this.running.size < this.sessions.length;
  }

  has(collection: Collection): boolean {
    return this.running.has(collection);
  }

  /** Replaces the idle sessions. A build that is still running, after a fault on the source say, goes on in its own. */
  renewSessions(): void {
    const busy = [...this.running.values()].map(({ build }) => build.session);
    const fresh = Array.from({ length: this.slots - busy.length }, () =>
      this.target.deployment.connection.startSession(),
    );
    this.sessions = [...busy, ...fresh];
  }

  /** `run` must not throw. */
  start(collection: Collection, run: (build: Build) => Promise<void>, onEnd: () => void): void {
    const busy = new Set([...this.running.values()].map(({ build }) => build.session));
    const session = this.sessions.find((candidate) => !busy.has(candidate));
    if (!session) return;
    const build = { session, isCancelled: false };
    const done = run(build).then(() => {
      this.running.delete(collection);
      onEnd();
    });
    this.running.set(collection, { build, done });
  }

  get isBusy(): boolean {
    return this.running.size > 0;
  }

  async waitForOne(stop: AbortSignal): Promise<void> {
    const ends = [...this.running.values()].map(({ done }) => done);
    await scoped(stop, (signal) => Promise.race([...ends, pause(60_000, signal)]));
  }

  /** Also ends builds of its pending indexes that have outlived their command, as one does across an election. */
  async cancel(collection: Collection): Promise<void> {
    const { target } = this;
    const { destination, kind } = collection;
    await this.kill(collection);
    const pending = new Set([...collection.pendingIndexes, ...collection.suspendedIndexes].map(nameOfIndex));
    if (pending.size === 0) return;
    const orphans = async () => {
      const builds = (await listBuilds(target.deployment, destination, kind)).map((build) => build.map(nameOfIndex));
      return builds.filter((names) => names.every((name) => pending.has(name)));
    };
    for (let left = await orphans(), tries = 0; left.length > 0; left = await orphans()) {
      if (tries++ === 3) throw new TransientError(`the destination: an index build on ${destination} has yet to end`);
      // Naming exactly the indexes of a build aborts it.
      for (const index of left)
        await target.changeCollection('dropIndexes', destination, { index }).catch(ignoring(Code.IndexNotFound));
    }
  }

  async cancelAll(): Promise<void> {
    await Promise.allSettled([...this.running.keys()].map((collection) => this.kill(collection)));
  }

  private async kill(collection: Collection): Promise<void> {
    const entry = this.running.get(collection);
    if (!entry) return;
    entry.build.isCancelled = true;
    // Most builds are short, and a kill may arrive before the command that it is meant for.
    for (;;) {
      await Promise.race([entry.done, pause(100)]);
      if (this.running.get(collection) !== entry) return;
      await killSessions(this.target.deployment.connection, [idOfSession(entry.build.session)]);
    }
  }
}
