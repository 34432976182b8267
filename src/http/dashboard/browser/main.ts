/** Asks mirror for its status every second, and shows the answer or the lack of one. */
import type { Overview } from '../../../control/contracts.js';
import { readStatus } from './api.js';
import { renderCollections } from './collections.js';
import { Controls } from './controls.js';
import { element, show, type Tone, write } from './dom.js';
import { renderCharts, renderFigures } from './figures.js';
import { formatClock } from './format.js';
import { History } from './history.js';
import { askForToken, closeLogin, onToken } from './login.js';
import { renderSummary } from './summary.js';
import { verdictOf } from './verdict.js';

const POLL_MS = 1000;

const history = new History();
const controls = new Controls(refresh);
let last: { at: number; headline: string; status: Overview } | undefined;
let polling = Promise.resolve();

function renderConnection(text: string, tone: Tone, title: string): void {
  write('connection', text, tone);
  document.title = `${title} · mirror`;
}

function renderLive(status: Overview): void {
  const at = Date.now();
  // After a commit there is no lag, whatever the source still does.
  const sample = history.add(status.state === 'COMMITTED' ? { ...status, lagSeconds: null } : status, at);
  const verdict = verdictOf(status, sample.bytes);
  last = { at, headline: verdict.headline, status };
  renderConnection('Live', 'good', verdict.headline);
  renderSummary(status, verdict);
  renderFigures(status, sample);
  renderCollections(status.namespaces);
}

function renderGone(reason = 'It has ended, is stuck, or cannot be reached from here.'): void {
  const age = last ? ` What you see is from ${formatClock(last.at)}, and may no longer be true.` : '';
  renderConnection('Not live', 'bad', 'No answer');
  const isBlocked = last?.status.source.isBlocked || last?.status.destination.isBlocked;
  const block = isBlocked ? ' A write block outlives mirror: start mirror again, or run “mirror unblock”.' : '';
  write('gone-detail', `${reason}${age} This page keeps trying.${block}`);
  if (!last) return;
  write('state', `was ${last.status.state}`);
  write('headline', `Last seen: ${last.headline}`);
}

async function poll(): Promise<void> {
  const answer = await readStatus();
  const status = answer.kind === 'done' ? answer.status : undefined;
  const isLocked = answer.kind === 'locked';
  if (!status) history.interrupt(Date.now());
  if (status) renderLive(status);
  else if (isLocked) renderConnection('Locked', 'plain', 'Token needed');
  else renderGone(answer.kind === 'refused' ? answer.reason : undefined);
  if (isLocked) askForToken(answer.wasTokenWrong);
  else closeLogin();
  show('gone', !status && !isLocked);
  show('run', last !== undefined && !isLocked);
  element('run').classList.toggle('stale', !status);
  renderCharts(history.samples);
  controls.render(status);
}

/** One poll at a time, so that an old answer never replaces a newer one. */
function refresh(): Promise<void> {
  polling = polling.then(poll).catch((error: unknown) => {
    // As when mirror was upgraded under an open tab. Half-drawn figures must not look live.
    reportError(error);
    renderGone('Its answer could not be shown: reload the page.');
    show('gone', true);
    element('run').classList.add('stale');
    controls.render(undefined);
  });
  return polling;
}

onToken(refresh);
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
