import { isUtf8 } from 'node:buffer';
import type { Value } from '../bson/reader.js';
import type { Cell } from './server.js';

/** How values get into one column and out of it. */
export interface Codec {
  /** Throws a `Misfit` unless the column would hold it whole. */
  encode(value: Value): Cell;
  /** Gives the same for a cell of `encode` as for that cell read back, and something that `encode` takes. */
  decode(cell: Cell): Value;
  /** The SQL around a parameter. Without a cast, the server may compare a long number with its text as doubles. */
  readonly parameter?: string;
  /** The SQL that reads the column as a cell. */
  read?(column: string): string;
}

/** Its message completes "its FIELD …", and never quotes the value. */
export class Misfit extends Error {}

export function misfit(reason: string): never {
  throw new Misfit(reason);
}

export const asText = (column: string) => `CAST(${column} AS CHAR)`;

export const quoted = (name: string) => `\`${name.replaceAll('`', '``')}\``;

export function textIn({ bytes }: Value): string {
  const content = bytes.subarray(4, -1);
  return isUtf8(content) ? content.toString() : misfit('is not valid UTF-8');
}
