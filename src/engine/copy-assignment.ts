/** The bookmark holder's side of a range that workers copy. */
import type { Context } from './context.js';
import type { RangeCopy, Step } from './copy-range.js';
import { type Assignment, maxBatchOf } from './crew.js';
import { later } from './position.js';

export function copyAssignment(
  context: Context,
  task: RangeCopy,
  record: (step: Step) => void,
  alone: () => Promise<void>,
): Assignment {
  const { bookmark, destination, limits } = context;
  const { state } = bookmark;
  const { collection } = task;
  let session: string | undefined;
  const forgetSession = () => {
    state.sessions = state.sessions.filter((other) => other !== session);
    session = undefined;
  };
  return {
    namespace: collection.source,
    alone,
    rest: () => ({
      ...task,
      kind: 'copy',
      collection: { ...collection, ranges: undefined },
      maxBatchDocuments: maxBatchOf(context, task.size),
      login: destination.fencing.login,
      isBlocked: state.control?.blocked.includes('destination') ?? false,
    }),
    async hear(report, signal) {
      if (report.kind === 'throttle') return limits.throttle(report.documents, report.bytes, signal);
      if (report.kind === 'confirm') return bookmark.store.confirm();
      if (report.kind === 'copied') return record(report.step);
      if (report.kind === 'claim' && report.session) {
        session = report.session;
        state.sessions.push(session);
        return bookmark.save();
      }
      if (report.kind !== 'done') return;
      // The worker may read from a member or a router that is ahead of this process's.
      collection.copiedAt = later(collection.copiedAt ?? 0n, report.readUntil);
      forgetSession();
    },
    async fence() {
      if (session) await destination.fence({ ...state, sessions: [session] });
      forgetSession();
    },
  };
}
