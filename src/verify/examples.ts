/** What a report shows of the first few documents that differ. */
import * as z from 'zod';
import { pathDifferences, typeName } from '../bson/difference.js';
import { toExtendedJson } from '../bson/extended-json.js';
import { identityOf, idOf } from '../bson/key.js';
import type { Value } from '../bson/reader.js';
import type { Reader, Stored } from '../engine/contracts.js';
import { type Finding, KINDS, type Subject, type Verifier } from './verifier.js';

const MAX_PATHS = 10;
const MAX_TEXT_LENGTH = 200;

export const example = z.object({
  /** Extended JSON, as are the values; cut short if long. */
  id: z.string(),
  kind: z.enum(KINDS),
  /** Each side's type there, `absent`, or for both `field order`. */
  paths: z.array(
    z.object({
      path: z.string(),
      source: z.string(),
      destination: z.string(),
      sourceValue: z.string().optional(),
      destinationValue: z.string().optional(),
    }),
  ),
  /** Why a job's document could not be judged. */
  reason: z.string().optional(),
});
export type Example = z.output<typeof example>;

export function shown(value: Value): string {
  const text = toExtendedJson(value);
  return text.length > MAX_TEXT_LENGTH ? `${text.slice(0, MAX_TEXT_LENGTH)}…` : text;
}

export async function exampleOf(verifier: Verifier, subject: Subject, { key, kind }: Finding): Promise<Example[]> {
  const { source, destination, verify } = verifier;
  if (!key || kind === 'pending') return [];
  const read = async (reader: Reader, stored: Stored | undefined) => {
    for await (const { documents } of stored && kind === 'different'
      ? reader.lookUp(stored, [key], await reader.now())
      : []) {
      return documents.find((document) => identityOf(document) === identityOf(key));
    }
    return undefined;
  };
  const [ours, theirs] = await Promise.all([read(source, subject.source), read(destination.reader, subject.copy)]);
  return [{ id: shown(idOf(key)), kind, paths: ours && theirs ? pathsOf(ours, theirs, verify) : [] }];
}

export function pathsOf(ours: Buffer, theirs: Buffer, verify: { ignoreFieldOrder: boolean; showValues: boolean }) {
  const paths: Example['paths'] = [];
  for (const { path, isOrder, ...values } of pathDifferences(ours, theirs)) {
    if (isOrder && verify.ignoreFieldOrder) continue;
    const type = (value: Value | undefined) => (isOrder ? 'field order' : value ? typeName(value) : 'absent');
    const text = (value: Value | undefined) => (verify.showValues && value ? shown(value) : undefined);
    const both = { sourceValue: text(values.ours), destinationValue: text(values.theirs) };
    if (paths.push({ path, source: type(values.ours), destination: type(values.theirs), ...both }) === MAX_PATHS) break;
  }
  return paths;
}
