import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { BSON } from 'mongodb';

export const SAMPLES = fileURLToPath(new URL('samples', import.meta.url));

/** Stands in a sample for the folder in which it was made. */
export const STAND_IN_FOLDER = '/srv/mirror';

export const bytesOf = (sample) => readFileSync(join(SAMPLES, sample));
export const textOf = (sample) => bytesOf(sample).toString();

/** Of a collection, which is kept as `mongoexport` would write it. */
export const documentsIn = (text) =>
  text
    .trimEnd()
    .split('\n')
    .map((line) => BSON.EJSON.parse(line, { relaxed: false }));
