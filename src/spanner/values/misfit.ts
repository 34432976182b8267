import { isUtf8 } from 'node:buffer';

/** Why a value, and so its document, has no place in a table. The message never quotes the value. */
export class Misfit extends Error {}

/** Decoding would put U+FFFD in place of bytes that are not UTF-8. */
export function textOf(bytes: Buffer, start: number, end: number): string {
  const text = bytes.toString('utf8', start, end);
  if (text.includes('\uFFFD') && !isUtf8(bytes.subarray(start, end))) throw new Misfit('has text that is not UTF-8');
  return text;
}

export const stringOf = (bytes: Buffer) => textOf(bytes, 4, bytes.length - 1);
