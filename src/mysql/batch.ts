/**
 * Applies a batch within a transaction. MySQL checks keys row by row, and only the batch's end is a state that the
 * source had, so this looks for a way there.
 */
import type { Refusal } from '../jobs/contracts.js';
import type { Catalog, Table } from './catalog.js';
import { untie } from './knots.js';
import { exactKeyOf, type Row, roomIn } from './rows.js';
import type { Session } from './server.js';
import { RefusedRows } from './server-errors.js';
import { chunksOf, insert, overwrite, remove, type Statement, select, update } from './statements.js';

export interface Change extends Row {
  readonly isDelete: boolean;
}

export interface Step extends Row {
  readonly kind: 'insert' | 'update' | 'delete';
  readonly change: Change;
}

const PASSES = 3;

export class Batch {
  private readonly refusals = new Map<Change, Refusal>();
  private readonly ranks: Map<Table, number>;
  private readonly room: number;

  constructor(
    private readonly session: Session,
    catalog: Catalog,
    private readonly checksReferences: boolean,
  ) {
    this.ranks = new Map(catalog.tables.map((table, rank) => [table, rank]));
    this.room = roomIn(catalog);
  }

  async apply(changes: readonly Change[]): Promise<Map<Change, Refusal>> {
    const steps = await this.stepsOf(changes);
    // A parent goes only after its children have moved, or a cascade would take them, and theirs for good.
    const isLate = ({ kind, table }: Step) => kind === 'delete' && table.children.length > 0;
    const late = steps.filter(isLate);
    const blocked = await this.inOrder(steps.filter((step) => !isLate(step)));
    const rest = blocked.length > 0 ? await this.together([...blocked, ...late]) : late;
    if (late.length > 0) await this.together(await this.inOrder(rest));
    return this.refusals;
  }

  /** Locks the rows that are there, and leaves out what would change nothing. */
  private async stepsOf(changes: readonly Change[]): Promise<Step[]> {
    const steps: Step[] = [];
    const sorted = withoutReplaced(changes).toSorted((a, b) => this.rankOf(a) - this.rankOf(b));
    for (const [table, chunk] of chunksOf(sorted, this.room)) {
      const found = await this.session.run(...select(table, table.key, chunk, true));
      const present = new Set(found.map((cells) => exactKeyOf({ table, cells })));
      for (const change of chunk) {
        const isThere = present.size > 0 && present.has(exactKeyOf(change));
        const kind = change.isDelete ? 'delete' : isThere ? 'update' : 'insert';
        const isIdle = change.isDelete ? !isThere : isThere && table.columns.length === table.key.length;
        if (!isIdle) steps.push({ kind, table, cells: change.cells, change });
      }
    }
    return steps;
  }

  private rankOf({ table }: Row): number {
    return this.ranks.get(table) ?? 0;
  }

  /** Deletes that nothing refers to, then rows with parents first, then deletes with children first. */
  private turnOf(step: Step): number {
    if (step.kind !== 'delete') return 2 * this.rankOf(step) + (step.kind === 'update' ? 0 : 1);
    return step.table.children.length === 0 ? -1 - this.rankOf(step) : 3 * this.ranks.size - this.rankOf(step);
  }

  /** Resolves to those that another row is in the way of. */
  private async inOrder(steps: readonly Step[]): Promise<Step[]> {
    let rest = [...steps];
    for (let pass = 0, before = Number.POSITIVE_INFINITY; pass < PASSES && rest.length < before; pass++) {
      before = rest.length;
      const turns = new Map<number, Step[]>();
      for (const step of rest) if (!turns.get(this.turnOf(step))?.push(step)) turns.set(this.turnOf(step), [step]);
      for (const [, alike] of [...turns].sort(([a], [b]) => a - b))
        for (const [, chunk] of chunksOf(alike, this.room)) await this.attempt(chunk);
      rest = rest.filter(({ change }) => this.refusals.get(change)?.isConflict);
    }
    return rest;
  }

  private async together(steps: readonly Step[]): Promise<Step[]> {
    const done = await untie(this.session, steps, this.checksReferences);
    for (const { change } of done) this.refusals.delete(change);
    return steps.filter((step) => !done.has(step));
  }

  /** Steps of one kind and table. A statement that fails has written nothing, so halves find the row at fault. */
  private async attempt(steps: readonly Step[]): Promise<void> {
    const [first, second] = steps;
    if (!first) return;
    const statement = statementOf(first, steps);
    try {
      if (statement) {
        await this.session.run(...statement);
        for (const { change } of steps) this.refusals.delete(change);
        return;
      }
    } catch (error) {
      if (!(error instanceof RefusedRows)) throw error;
      if (!second) return void this.refusals.set(first.change, error.refusal);
    }
    await this.attempt(steps.slice(0, steps.length >> 1));
    await this.attempt(steps.slice(steps.length >> 1));
  }
}

/** Two `_id`s may be one row, as a date and its text are. Then the document that the source still has decides. */
function withoutReplaced(changes: readonly Change[]): readonly Change[] {
  if (!changes.some(({ isDelete }) => isDelete)) return changes;
  const nameOf = (change: Change) => change.table.sql + exactKeyOf(change);
  const kept = new Set(changes.filter(({ isDelete }) => !isDelete).map(nameOf));
  return changes.filter((change) => !change.isDelete || !kept.has(nameOf(change)));
}

/** Nothing if they need one each. */
function statementOf(first: Step, steps: readonly Step[]): Statement | undefined {
  const { kind, table } = first;
  if (kind === 'insert') return insert(table, steps);
  if (kind === 'delete') return remove(table, steps);
  if (steps.length === 1) return update(first);
  return table.hasOtherUniqueKey ? undefined : overwrite(table, steps);
}
