/** Values as Spanner sends and takes them. The SDK's own decoding rounds wide numbers and drops nanoseconds. */
import type { protos } from '@google-cloud/spanner';

type WireValue = protos.google.protobuf.IValue;
export type WireType = protos.google.spanner.v1.IType;

/**
 * INT64, NUMERIC, JSON, DATE and TIMESTAMP (RFC 3339) are text, and BYTES base64. A float is a number, or `NaN`,
 * `Infinity` or `-Infinity` as text. An array and a struct are lists.
 */
export type Cell = string | number | boolean | null | readonly Cell[];
export type Row = readonly Cell[];

export const SCALARS = [
  'BOOL',
  'INT64',
  'FLOAT32',
  'FLOAT64',
  'NUMERIC',
  'STRING',
  'BYTES',
  'DATE',
  'TIMESTAMP',
  'JSON',
  'UUID',
] as const;
export type Scalar = (typeof SCALARS)[number];

/** By its GoogleSQL name in either dialect. */
export interface ColumnType {
  /** Of an array, that of its items. */
  readonly scalar: Scalar | 'OTHER';
  readonly isArray: boolean;
  /** The most characters or bytes, if it is not MAX. */
  readonly length?: number | undefined;
  /** PostgreSQL's numeric, which has any precision. */
  readonly isUnbounded?: boolean | undefined;
  /** PostgreSQL's JSON, which cannot hold U+0000. */
  readonly isJsonb?: boolean | undefined;
}

export const isList = (cell: Cell | undefined): cell is readonly Cell[] => Array.isArray(cell);

export const toList = (cells: Row) => ({ values: cells.map(toWire) });

export function toWire(cell: Cell): WireValue {
  if (typeof cell === 'string') return { stringValue: cell };
  if (cell === null) return { nullValue: 0 };
  if (typeof cell === 'number') return { numberValue: cell };
  return typeof cell === 'boolean' ? { boolValue: cell } : { listValue: toList(cell) };
}

export function fromWire(value: WireValue): Cell {
  return value.stringValue ?? value.numberValue ?? value.boolValue ?? value.listValue?.values?.map(fromWire) ?? null;
}

/** The type of a result's column. */
export function typeFromWire(type: WireType): ColumnType {
  const { code, typeAnnotation } = type.arrayElementType ?? type;
  const scalar = SCALARS.find((one) => one === code) ?? 'OTHER';
  return { scalar, isArray: type.code === 'ARRAY', isUnbounded: typeAnnotation === 'PG_NUMERIC' };
}

/** Joins the two parts of a value that a stream has cut. Only text and lists go on; an empty list has nothing to. */
export function joined(head: Cell, tail: Cell): Cell {
  if (!isList(head) || !isList(tail)) return `${head}${tail}`;
  const [last, first] = [head.at(-1), tail[0]];
  const goesOn = (typeof last === 'string' && typeof first === 'string') || (isList(last) && isList(first));
  return goesOn ? [...head.slice(0, -1), joined(last, first), ...tail.slice(1)] : [...head, ...tail];
}
