/** The stages, the latest errors and the recent runs. */

import { formatCount, formatDuration } from '../../../../common/units.js';
import { describeCounts, secondsOf } from '../../../../jobs/describe-run.js';
import type { DocumentError, JobOverview, RunRecord } from '../../../../jobs/overview.js';
import { add, element, show, type Tone, write } from '../dom.js';
import { asParagraph, formatMoment, formatNumber, joined } from '../format.js';
import { STATUSES } from './figures.js';

interface Cell {
  readonly text: string;
  /** A line of smaller type below it. */
  readonly note?: string;
  readonly tone?: Tone;
  readonly isName?: boolean;
}

const STAGE_STATES = {
  failed: ['Halted', 'bad'],
  waiting: ['Waiting', 'plain'],
  running: STATUSES.running,
  done: STATUSES.done,
} as const;

function writeTable(id: string, rows: readonly (readonly Cell[])[]): void {
  const body = element(id, HTMLTableSectionElement);
  while (body.rows.length > rows.length) body.deleteRow(-1);
  for (const [index, cells] of rows.entries()) {
    const row = body.rows[index] ?? body.insertRow();
    for (const [column, { text, note = '', tone, isName }] of cells.entries()) {
      const cell =
        row.cells[column] ?? (column === 0 ? Object.assign(add(row, 'th'), { scope: 'row' }) : add(row, 'td'));
      write(cell.children[0] ?? add(cell, 'bdi', isName ? 'name' : ''), text, tone);
      write(cell.children[1] ?? add(cell, 'small'), note);
    }
  }
}

function stageRow({ name, source, destination, state, lagSeconds, waitingFor }: JobOverview['stages'][number]): Cell[] {
  const [text, tone] = STAGE_STATES[state];
  const ends = {
    text: `${source} → ${destination}`,
    isName: true,
    note: joined(waitingFor && `Waiting for ${waitingFor}`),
  };
  return [
    { text: name },
    ends,
    { text, tone, note: joined(lagSeconds !== null && `lag ${formatDuration(lagSeconds)}`) },
  ];
}

function errorRow({ at, pipelineStage, stage, key, error, attempts }: DocumentError, hasStages: boolean): Cell[] {
  return [
    { text: key, note: formatMoment(at), isName: true },
    { text: stage, note: joined(hasStages && `in ${pipelineStage}`, formatCount(attempts, 'attempt')) },
    { text: asParagraph(error) },
  ];
}

function runRow(run: RunRecord): Cell[] {
  const [text, tone] = STATUSES[run.status];
  const pace = `${formatDuration(secondsOf(run))}, ${formatNumber(run.rate)} read a second`;
  return [
    { text: formatMoment(run.start), note: pace },
    { text, tone, note: run.command === 'retry' ? 'a retry' : '' },
    { text: describeCounts(run), note: asParagraph(run.error ?? '') },
  ];
}

export function renderTables({ stages, errors, history }: JobOverview): void {
  const errorRows = errors.map((error) => errorRow(error, stages.length > 1));
  writeTable('stages', stages.map(stageRow));
  show('errors-card', errors.length > 0);
  writeTable('errors', errorRows.toReversed());
  show('runs-card', history.length > 0);
  writeTable('runs', history.map(runRow).toReversed());
}
