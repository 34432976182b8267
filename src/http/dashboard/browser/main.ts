/** The page of a mirror. */
import type { Overview } from '../../../control/contracts.js';
import { renderCollections } from './collections.js';
import { Controls } from './controls.js';
import { renderFigures } from './figures.js';
import { History } from './history.js';
import { createCharts } from './readings.js';
import { renderSummary } from './summary.js';
import { verdictOf } from './verdict.js';
import { type Seen, watch } from './watch.js';

const history = new History();

function render(status: Overview, at: number): Seen {
  // After a commit there is no lag, whatever the source still does.
  const sample = history.add(status.state === 'COMMITTED' ? { ...status, lagSeconds: null } : status, at);
  const verdict = verdictOf(status, sample.bytes);
  renderSummary(status, verdict);
  renderFigures(status, sample);
  renderCollections(status.namespaces);
  const isBlocked = status.source.isBlocked || status.destination.isBlocked;
  const caution = isBlocked && 'A write block outlives mirror: start mirror again, or run “mirror unblock”.';
  return { state: status.state, headline: verdict.headline, caution };
}

function settle(status: Overview | undefined): void {
  controls.render(status);
  drawCharts(history.samples);
}

const drawCharts = createCharts('Documents and changes a second');
const controls = new Controls(watch({ history, statusOf: ({ status }) => status, render, settle }));
