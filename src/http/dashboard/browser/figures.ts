/** The charts' readings and the tiles. */

import { formatCount, formatDuration, formatSize } from '../../../common/units.js';
import type { Overview } from '../../../control/contracts.js';
import { write } from './dom.js';
import { formatNumber, joined } from './format.js';
import type { Sample } from './history.js';
import { lagReading, type Reading, writeReading } from './readings.js';

function lag({ state, phase, lagSeconds, catchUpSeconds }: Overview): Reading {
  if (state === 'COMMITTED') return ['–', 'mirror no longer follows the source'];
  return lagReading(lagSeconds, phase === 'copy', catchUpSeconds);
}

function throughput({ phase }: Overview, { writes, bytes }: Sample): Reading {
  if (writes === null) return ['–', 'measuring'];
  const unit = phase === 'copy' ? 'documents a second' : 'changes a second';
  return [formatNumber(writes), joined(unit, Boolean(bytes) && `${formatSize(bytes ?? 0)}/s`)];
}

function margin({ state, marginSeconds, lagSeconds }: Overview): Reading {
  if (state === 'COMMITTED') return ['–', 'not needed after a commit'];
  if (marginSeconds === null) return ['Unknown', ''];
  // A young oplog has a small margin too, so it is judged against how far behind mirror is.
  const isThin = marginSeconds < (lagSeconds ?? 0);
  return [formatDuration(marginSeconds), 'at zero, changes are lost', isThin ? 'warn' : 'plain'];
}

function verification({ verification: state }: Overview): Reading {
  if (!state) return ['Off', 'mirror was started without it'];
  const { phase, documents, differences, unverified, queued, scannedCollections = 0, collections } = state;
  const note = joined(
    `${formatCount(documents, 'document')} compared`,
    phase === 'scanning' && collections !== undefined && `${scannedCollections} of ${collections} collections`,
    queued > 0 && `${formatNumber(queued)} to recheck`,
    differences > 0 && unverified > 0 && `${formatNumber(unverified)} unverified`,
  );
  if (differences > 0) return [formatCount(differences, 'difference'), note, 'bad'];
  if (unverified > 0) return [`${formatNumber(unverified)} unverified`, note, 'warn'];
  if (phase === 'waiting') return ['Waiting', 'until mirror has caught up'];
  return phase === 'scanning' ? ['Scanning', note] : ['No differences', note, 'good'];
}

function indexes({ pendingIndexes, builtIndexes }: Overview): Reading {
  const value = pendingIndexes > 0 ? `${formatNumber(pendingIndexes)} to build` : 'None to build';
  return [value, `${formatNumber(builtIndexes)} built by this process`];
}

function load({ limits: { maxDocsPerSecond, maxBytesPerSecond, loadLevel } }: Overview): Reading {
  const [first, ...others] = [
    maxDocsPerSecond !== null && `${formatNumber(maxDocsPerSecond)} docs/s`,
    maxBytesPerSecond !== null && `${formatSize(maxBytesPerSecond)}/s`,
    loadLevel !== null && `Level ${loadLevel}`,
  ].filter(Boolean);
  return first ? [first, joined(...others) || 'at most'] : ['None', 'as fast as the servers allow'];
}

export function renderFigures(status: Overview, sample: Sample): void {
  for (const [id, read] of Object.entries({ lag, throughput, margin, verification, indexes, load }))
    writeReading(id, read(status, sample));
  const { documents, changes, retries, errors, position } = status;
  const totals = joined(
    `This process: ${formatCount(documents, 'document')} copied`,
    `${formatCount(changes, 'change')} applied`,
    `${formatNumber(retries)} ${retries === 1 ? 'retry' : 'retries'}`,
    formatCount(errors, 'error'),
    position && `position ${position}`,
  );
  write('totals', totals);
}
