/** What `mirror retry` asks of the process that holds its job. */
import type { Inbox } from '../bookmark/bookmark.js';

const INTERVAL_MS = 500;

export class Requests {
  /** For each stage: when it is to look again, and the last request that it has answered. */
  private readonly seen = new Map<string, { dueAt: number; id?: string | undefined }>();

  constructor(private readonly inbox: Inbox) {}

  /** Has `task` done if there is a request. That stays until each of `others` has answered it too. */
  async serve(task: () => Promise<unknown>, name = '', others: readonly string[] = []): Promise<void> {
    const own = this.seen.get(name) ?? { dueAt: 0 };
    this.seen.set(name, own);
    if (performance.now() < own.dueAt) return;
    own.dueAt = performance.now() + INTERVAL_MS;
    const request = await this.inbox.first();
    if (!request) return;
    if (own.id !== request.id) await task();
    own.id = request.id;
    if (others.every((other) => this.seen.get(other)?.id === request.id)) await this.inbox.remove(request.id);
  }
}
