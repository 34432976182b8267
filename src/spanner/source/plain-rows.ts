/** Rows without a mapping: every column is a field, and the key is the `_id` too. */
import { asString, fields, Type, type Value } from '../../bson/reader.js';
import { fromEntries, toValue } from '../../bson/writer.js';
import { ExitCode, MirrorError } from '../../common/errors.js';
import { decodeCell } from '../values/decode.js';
import { encodeCell } from '../values/encode.js';
import type { Format } from '../values/forms.js';
import { Misfit } from '../values/misfit.js';
import type { Cell, ColumnType, Row } from '../wire.js';
import { cellsAt, positionsOf } from './batches.js';

const TABLE_FIELD = '_table';
const LONG: Format = { as: 'long' };

interface Named {
  readonly name: string;
  readonly type: ColumnType;
}

export interface PlainRows {
  documentOf(row: Row): Buffer;
  idOf(key: Row): Value;
  /** Nothing if no row can have that `_id`. */
  keyOf(id: Value): Row | undefined;
}

function decoded(cell: Cell | undefined, { name, type }: Named): Value {
  try {
    return decodeCell(cell ?? null, type, type.scalar === 'INT64' ? LONG : undefined);
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    throw new MirrorError(
      `a value of the column ${name} cannot be part of a document: ${error.message}.`,
      'Mend that row, or leave the column out with source.columns.',
    );
  }
}

/** JSON has a null of its own. */
const isAbsent = (cell: Cell | undefined, { type }: Named) => cell === null && type.scalar === 'JSON' && !type.isArray;

export function unlessMisfit(encode: () => Row): Row | undefined {
  try {
    return encode();
  } catch (error) {
    if (error instanceof Misfit) return undefined;
    throw error;
  }
}

/** `table` is given if the rows are among those of other tables. */
export function plainRows(
  subject: string,
  columns: readonly Named[],
  keyNames: readonly string[],
  table?: string,
): PlainRows {
  const keyAt = positionsOf(keyNames, columns);
  const key = keyAt.map((at) => columns[at] as Named);
  const isWhole = table === undefined && key.length === 1;
  const refuse = (column: Named | undefined, problem: string) => {
    if (!column) return;
    const remedy = 'Leave it out with source.columns, or read a query that renames or casts it.';
    throw new MirrorError(`the column ${column.name} of ${subject} ${problem}.`, remedy, ExitCode.refused);
  };
  refuse(
    columns.find(({ type }) => type.scalar === 'OTHER'),
    'has a type that mirror cannot read',
  );
  refuse(
    columns.find((one) => (one.name === '_id' && !(isWhole && one === key[0])) || (one.name === TABLE_FIELD && table)),
    'has the name of a field that mirror adds',
  );
  const label = [TABLE_FIELD, table] as const;
  const idOf = (cells: Row) => {
    if (isWhole) return decoded(cells[0], key[0] as Named);
    return toValue(
      fromEntries([label, ...key.map((column, at) => [column.name, decoded(cells[at], column)] as const)]),
    );
  };
  const partsOf = (id: Value): (Value | undefined)[] | undefined => {
    if (isWhole) return [id];
    const parts = id.type === Type.document ? new Map(fields(id.bytes)) : undefined;
    const isOurs = parts && (table === undefined || asString(parts.get(TABLE_FIELD)) === table);
    return isOurs ? key.map(({ name }) => parts.get(name)) : undefined;
  };
  return {
    idOf,
    documentOf: (row) =>
      fromEntries([
        ['_id', idOf(cellsAt(row, keyAt))],
        label,
        ...columns.map(
          (column, at) =>
            [
              column.name,
              column.name === '_id' || isAbsent(row[at], column) ? undefined : decoded(row[at], column),
            ] as const,
        ),
      ]),
    keyOf(id) {
      const parts = partsOf(id);
      if (!parts?.every((part) => part !== undefined)) return undefined;
      return unlessMisfit(() => key.map(({ type }, at) => encodeCell(parts[at] as Value, type, {}, 'either')));
    },
  };
}
