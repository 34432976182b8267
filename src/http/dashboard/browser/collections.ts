/** The table of collections. It holds one page of them, so thousands cost no more than ten. */

import { printable } from '../../../common/safe-text.js';
import { formatCount, formatSize } from '../../../common/units.js';
import type { NamespaceOverview } from '../../../control/contracts.js';
import { add, element, enable, onPress, show, write } from './dom.js';
import { formatNumber, joined, percentOf } from './format.js';

const PAGE_SIZE = 20;
const STATES = ['copying', 'waiting', 'done'] as const;

const filter = element('filter', HTMLInputElement);
const body = element('collections', HTMLTableSectionElement);
const rows: ReturnType<typeof createRow>[] = [];
let all: readonly NamespaceOverview[] = [];
let page = 0;

function createRow() {
  const row = body.insertRow();
  const heading = Object.assign(add(row, 'th'), { scope: 'row' });
  const copy = add(add(row, 'td'), 'div', 'row');
  // The words beside the bar say the same.
  const bar = Object.assign(add(copy, 'progress'), { max: 100, ariaHidden: 'true' });
  return {
    row,
    name: add(heading, 'bdi', 'name'),
    note: add(heading, 'small'),
    bar,
    state: add(copy, 'span'),
    documents: add(row, 'td', 'amount'),
    size: add(row, 'td', 'amount'),
  };
}

function fill(cells: ReturnType<typeof createRow>, namespace: NamespaceOverview): void {
  const { source, destination, state, documents, totalDocuments, bytes, totalBytes, pendingIndexes } = namespace;
  const isDone = state === 'done';
  const percent = isDone ? 100 : percentOf(bytes, totalBytes);
  const indexes = pendingIndexes > 0 && `${formatCount(pendingIndexes, 'index')} to build`;
  cells.row.dataset.state = state;
  cells.bar.value = percent;
  write(cells.name, source);
  write(cells.note, joined(destination !== source && `→ ${destination}`, indexes));
  write(cells.state, isDone ? 'Done' : state === 'waiting' ? 'Waiting' : `${percent}%`);
  write(cells.documents, `${isDone ? '' : `${formatNumber(documents)} of `}${formatNumber(totalDocuments)}`);
  write(cells.size, `${isDone ? '' : `${formatSize(bytes)} of `}${formatSize(totalBytes)}`);
}

function render(): void {
  const wanted = filter.value.trim().toLowerCase();
  const has = (name: string) => printable(name).toLowerCase().includes(wanted);
  const found = (wanted ? all.filter(({ source, destination }) => has(source) || has(destination)) : all).toSorted(
    (a, b) => STATES.indexOf(a.state) - STATES.indexOf(b.state) || (a.source < b.source ? -1 : 1),
  );
  const lastPage = Math.max(Math.ceil(found.length / PAGE_SIZE) - 1, 0);
  page = Math.min(page, lastPage);
  const from = page * PAGE_SIZE;
  const shown = found.slice(from, from + PAGE_SIZE);

  for (const { row } of rows.splice(shown.length)) row.remove();
  for (const [index, namespace] of shown.entries()) {
    rows[index] ??= createRow();
    fill(rows[index], namespace);
  }
  const range = `${formatNumber(from + 1)}–${formatNumber(from + shown.length)} of ${formatNumber(found.length)}`;
  write('page', shown.length > 0 ? range : wanted ? 'No name matches.' : 'No collections.');
  show('pager', all.length > PAGE_SIZE || shown.length === 0);
  for (const id of ['previous', 'next']) show(id, all.length > PAGE_SIZE);
  enable('previous', page > 0);
  enable('next', page < lastPage);
}

function turnTo(number: number): void {
  page = number;
  render();
}

filter.addEventListener('input', () => turnTo(0));
onPress('previous', () => turnTo(page - 1));
onPress('next', () => turnTo(page + 1));

export function renderCollections(namespaces: readonly NamespaceOverview[]): void {
  all = namespaces;
  const counts = STATES.map((state) => {
    const { length } = all.filter((namespace) => namespace.state === state);
    return length > 0 && `${formatNumber(length)} ${state}`;
  });
  write('collections-note', joined(...counts));
  render();
}
