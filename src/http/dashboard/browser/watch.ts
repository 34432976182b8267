/** Asks mirror for its status every second, and shows the answer or the lack of one. */
import { type Reply, readStatus } from './api.js';
import { element, show, type Tone, write } from './dom.js';
import { formatClock } from './format.js';
import type { History } from './history.js';
import { askForToken, closeLogin, onToken } from './login.js';

const POLL_MS = 1000;
const RELOAD = 'Its answer could not be shown: reload the page.';

/** What is left to say of a status once mirror is gone. */
export interface Seen {
  readonly state: string;
  readonly headline: string;
  readonly caution?: string | false;
}

export interface View<Status> {
  readonly history: History;
  statusOf(reply: Reply): Status | undefined;
  render(status: Status, at: number): Seen;
  /** After each poll, answered or not. */
  settle(status: Status | undefined): void;
}

let last: (Seen & { at: number }) | undefined;

function renderConnection(text: string, tone: Tone, title: string): void {
  write('connection', text, tone);
  document.title = `${title} · mirror`;
}

function renderGone(reason = 'It has ended, is stuck, or cannot be reached from here.'): void {
  const age = last && `What you see is from ${formatClock(last.at)}, and may no longer be true.`;
  renderConnection('Not live', 'bad', 'No answer');
  write('gone-detail', [reason, age, 'This page keeps trying.', last?.caution].filter(Boolean).join(' '));
  if (!last) return;
  write('state', `was ${last.state}`);
  write('headline', `Last seen: ${last.headline}`);
}

async function poll<Status>(view: View<Status>): Promise<void> {
  const answer = await readStatus();
  const at = Date.now();
  const status = answer.kind === 'done' ? view.statusOf(answer.reply) : undefined;
  const isLocked = answer.kind === 'locked';
  if (!status) view.history.interrupt(at);
  if (status) {
    last = { ...view.render(status, at), at };
    renderConnection('Live', 'good', last.headline);
  } else if (isLocked) renderConnection('Locked', 'plain', 'Token needed');
  // A job has taken the port of a mirror, or the other way round.
  else if (answer.kind === 'done') renderGone(RELOAD);
  else renderGone(answer.kind === 'refused' ? answer.reason : undefined);
  if (isLocked) askForToken(answer.wasTokenWrong);
  else closeLogin();
  show('gone', !status && !isLocked);
  show('run', last !== undefined && !isLocked);
  element('run').classList.toggle('stale', !status);
  view.settle(status);
}

/** Returns what polls out of turn. */
export function watch<Status>(view: View<Status>): () => Promise<void> {
  let polling = Promise.resolve();
  // One poll at a time, so that an old answer never replaces a newer one.
  const refresh = () => {
    polling = polling
      .then(() => poll(view))
      .catch((error: unknown) => {
        // As when mirror was upgraded under an open tab. Half-drawn figures must not look live.
        reportError(error);
        renderGone(RELOAD);
        show('gone', true);
        element('run').classList.add('stale');
        view.settle(undefined);
      });
    return polling;
  };
  const repeat = (): Promise<unknown> => refresh().then(() => setTimeout(repeat, POLL_MS));
  onToken(refresh);
  void repeat();
  return refresh;
}
