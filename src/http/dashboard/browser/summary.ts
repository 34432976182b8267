/** The top of the page: the alarms, the state, the direction and the warnings. */

import { formatCount } from '../../../common/units.js';
import type { Overview, SideOverview } from '../../../control/contracts.js';
import { inPageWords } from '../../../control/wording.js';
import { hasToken } from './api.js';
import { element, show, type Tone, write, writeList } from './dom.js';
import { asParagraph, asSentence, formatClock, joined } from './format.js';
import { copyOf, type Verdict } from './verdict.js';
import { writeWarnings } from './warnings.js';

const clockOf = (position: string) => formatClock(Number.parseInt(position, 10) * 1000);

function renderAlarms({ lateWrites, commitFailure }: Overview): void {
  show('late-writes', Boolean(lateWrites?.count));
  if (lateWrites?.count) {
    const { count, namespaces, first, last } = lateWrites;
    const times = count > 1 ? `The first was at ${clockOf(first)}, and the last` : 'It was';
    const lacking = `The destination lacks ${formatCount(count, 'write')}, to ${namespaces.join(', ')}.`;
    write('late-writes-detail', `${lacking} ${times} at ${clockOf(last)}.`);
  }
  show('commit-failure', commitFailure !== null);
  if (commitFailure) {
    write('commit-failure-cause', asSentence(commitFailure.cause));
    write('commit-failure-remedy', asParagraph(commitFailure.remedy));
  }
}

function renderSide(name: 'source' | 'destination', side: SideOverview, writes: [string, Tone], isIdle: boolean): void {
  const ping = side.pingMS === null ? !isIdle && 'no answer' : `ping ${Math.max(Math.round(side.pingMS), 1)} ms`;
  write(`${name}-title`, isIdle ? side.cluster : name === 'source' ? 'Source' : 'Destination');
  writeList(`${name}-hosts`, side.hosts.split(','));
  write(`${name}-writes`, ...writes);
  write(`${name}-ping`, joined(!isIdle && side.cluster, ping), ping === 'no answer' ? 'warn' : 'plain');
}

function renderDirection({ state, source, destination, canWrite }: Overview): void {
  const isIdle = state === 'IDLE';
  const blocked: [string, Tone] = ['Writes blocked', 'warn'];
  const open: [string, Tone] = ['Writes not blocked', 'plain'];
  const unblocked: [string, Tone] = canWrite ? ['Safe to write', 'good'] : ['Do not write here yet', 'plain'];
  const left: [string, Tone] = ['Not blocked: do not write here', 'warn'];
  renderSide('source', source, source.isBlocked ? blocked : state === 'COMMITTED' ? left : open, isIdle);
  renderSide('destination', destination, destination.isBlocked ? blocked : isIdle ? open : unblocked, isIdle);
}

function renderWarnings({ warnings, lateWrites }: Overview): void {
  const lines = warnings.toReversed().map(inPageWords).map(asSentence);
  if (lateWrites?.expiries) {
    const deletes = formatCount(lateWrites.expiries, 'delete');
    lines.unshift(`Since the commit, the old source has had ${deletes} that may be its own expiry of documents.`);
  }
  writeWarnings(lines);
}

function startCommand(): string {
  const header = hasToken() ? ` -H "Authorization: Bearer $TOKEN"` : '';
  const url = new URL('api/v1/start', location.origin + location.pathname).href.replaceAll("'", '%27');
  return `curl '${url}'${header} --data '{"source": "cluster0", "destination": "cluster1"}'`;
}

export function renderSummary(status: Overview, { tone, headline, explanation }: Verdict): void {
  const { state, phase, isReversed, commitBlockers, waitingFor } = status;
  const isUnderWay = state === 'RUNNING' || state === 'PAUSED';
  write('state', joined(state, isReversed && 'reversed'), tone);
  write('headline', headline);
  write('explanation', explanation);
  show('copied', isUnderWay && phase === 'copy');
  element('copied', HTMLProgressElement).value = copyOf(status).percent;
  show('waiting', waitingFor !== null);
  write('waiting', waitingFor ? asSentence(`waiting for ${waitingFor}`) : '');
  show('blocking', isUnderWay && commitBlockers.length > 0);
  writeList('blockers', isUnderWay ? commitBlockers.map(asSentence) : []);
  show('idle', state === 'IDLE');
  write('start-command', startCommand());
  show('details', state !== 'IDLE');
  renderAlarms(status);
  renderDirection(status);
  renderWarnings(status);
}
