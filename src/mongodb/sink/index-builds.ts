/** Runs index builds in the background, one command per collection, and cancels them when a schema change comes. */
import type { ClientSession } from 'mongodb';
import type { Collection } from '../../bookmark/format.js';
import { pause, scoped } from '../../engine/concurrency.js';
import { idOfSession, killSessions } from './sessions.js';
import type { Target } from './target.js';

/** The server runs three builds at a time, and queues the rest. */
export const SLOTS = 3;

export interface Build {
  readonly session: ClientSession;
  isCancelled: boolean;
}

export class IndexBuilds {
  private readonly running = new Map<Collection, { build: Build; done: Promise<void> }>();
  /** A session each, so that one build can be killed without the others. */
  private sessions: ClientSession[] = [];

  constructor(private readonly target: Target) {}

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
    const fresh = Array.from({ length: SLOTS - busy.length }, () => this.target.deployment.connection.startSession());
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

  async cancel(collection: Collection): Promise<void> {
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

  async cancelAll(): Promise<void> {
    await Promise.allSettled([...this.running.keys()].map((collection) => this.cancel(collection)));
  }
}
