/**
 * Rows that no order can write: two that swap a unique value, or refer to each other. They are taken out and put back
 * with the server's checks of foreign keys off, so that nothing cascades, and those keys are checked here afterwards.
 */
import type { Row } from './rows.js';
import type { Session } from './server.js';
import { RefusedRows } from './server-errors.js';
import { abandonedChild, insert, missingParent, remove, select } from './statements.js';

interface Strand extends Row {
  readonly kind: 'insert' | 'update' | 'delete';
}

/** Each leaves out the rows that failed in the one before. */
const ROUNDS = 5;

/** Resolves to those that it wrote. */
export async function untie<T extends Strand>(
  session: Session,
  strands: readonly T[],
  checksReferences: boolean,
): Promise<Set<T>> {
  let rest = strands;
  if (rest.length < 2) return new Set();
  await session.run('SET foreign_key_checks = 0');
  await session.run('SAVEPOINT knot');
  for (let round = 1; rest.length > 0; round++) {
    const failed = await rewrite(session, rest, checksReferences);
    if (failed.size === 0) break;
    await session.run('ROLLBACK TO SAVEPOINT knot');
    rest = round === ROUNDS ? [] : rest.filter((strand) => !failed.has(strand));
    if (rest.length < 2) rest = [];
  }
  if (checksReferences) await session.run('SET foreign_key_checks = 1');
  return new Set(rest);
}

async function rewrite(session: Session, strands: readonly Strand[], checksReferences: boolean): Promise<Set<Strand>> {
  const failed = new Set<Strand>();
  const write = (strand: Strand, statement: typeof insert) =>
    session.run(...statement(strand.table, [strand])).catch((error) => {
      if (!(error instanceof RefusedRows)) throw error;
      failed.add(strand);
    });
  const former = new Map<Strand, Row>();
  for (const strand of strands.filter(({ kind }) => kind !== 'insert')) {
    const { table } = strand;
    if (checksReferences && table.children.length > 0) {
      const [cells] = await session.run(...select(table, table.columns, [strand], true));
      if (cells) former.set(strand, { table, cells });
    }
    await write(strand, remove);
  }
  for (const strand of strands) if (strand.kind !== 'delete') await write(strand, insert);
  if (failed.size > 0 || !checksReferences) return failed;

  for (const strand of strands) {
    const { kind, table } = strand;
    const old = former.get(strand);
    const checks = [
      ...(kind === 'delete' ? [] : table.parents.map((reference) => missingParent(reference, strand))),
      ...(old ? table.children.map((reference) => abandonedChild(reference, old)) : []),
    ];
    for (const check of checks) if (!check || (await session.run(...check)).length > 0) failed.add(strand);
  }
  return failed;
}
