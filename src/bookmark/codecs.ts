/** Values that JSON cannot hold as they are. */
import * as z from 'zod';
import { formatPosition, parsePosition } from '../engine/position.js';

export const position = z.codec(
  z.string().refine((text) => parsePosition(text) !== undefined, 'expected seconds:increment'),
  z.bigint(),
  { decode: (text) => parsePosition(text) ?? 0n, encode: formatPosition },
);

/** Stored as base64: JSON would reorder integer-like keys and cannot hold every `_id`. */
export const bson = z.codec(
  z.base64(),
  z.custom<Buffer>(
    (bytes) => Buffer.isBuffer(bytes) && bytes.length >= 5 && bytes.readInt32LE(0) === bytes.length,
    'expected a BSON document',
  ),
  { decode: (text) => Buffer.from(text, 'base64'), encode: (bytes) => bytes.toString('base64') },
);
