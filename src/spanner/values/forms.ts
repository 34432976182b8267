import type { ColumnType, Scalar } from '../wire.js';

const NUMBERS: readonly Scalar[] = ['INT64', 'NUMERIC', 'FLOAT64', 'FLOAT32', 'STRING'];

/** What a column's values are in a document, and the types of column that can hold each. */
export const FORMS = {
  string: ['STRING', 'UUID'],
  objectId: ['STRING', 'BYTES'],
  bool: ['BOOL'],
  int: NUMBERS,
  long: NUMBERS,
  double: NUMBERS,
  decimal: NUMBERS,
  /** The narrowest exact type, as DynamoDB's numbers have. */
  number: NUMBERS,
  /** An int where it is one, as JavaScript's drivers write numbers. */
  intOrDouble: NUMBERS,
  date: ['TIMESTAMP', 'DATE'],
  dateText: ['DATE'],
  timestampText: ['TIMESTAMP'],
  epochSeconds: ['TIMESTAMP'],
  epochMillis: ['TIMESTAMP'],
  binary: ['BYTES'],
  uuid: ['STRING', 'BYTES', 'UUID'],
  json: ['JSON', 'STRING'],
} satisfies Record<string, readonly Scalar[]>;

export type Form = keyof typeof FORMS;

export const canHold = ({ scalar }: ColumnType, form: Form) => (FORMS[form] as readonly string[]).includes(scalar);

export const isNumeric = (form: Form) => FORMS[form] === NUMBERS;

export interface Format {
  /** Without it, a column takes whatever it can hold whole, and gives the type that is nearest to its own. */
  readonly as?: Form | undefined;
  /** The digits after the point that a `decimal` or a `timestampText` has at least. */
  readonly digits?: number | undefined;
}
