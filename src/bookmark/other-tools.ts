/** The files in which mongomirror and jaraco.mongodb's oplog tool keep their position. */
import { readFileSync, statSync } from 'node:fs';
import { decodeText, parseJson } from '../common/text-file.js';
import { type Position, positionAt } from '../engine/position.js';

export interface ForeignBookmark {
  readonly tool: 'mongomirror' | 'the oplog tool';
  /** The source's, if the tool records it. */
  readonly setName: string | undefined;
  /** The last change that the tool is known to have applied. */
  readonly position: Position;
}

const MAX_BYTES = 4096;

/** Gives nothing for any other text, a cut-off one included. */
export function parseForeign(text: string): ForeignBookmark | undefined {
  if (text.length > MAX_BYTES) return undefined;
  // Any time since 1978 has 19 digits, so one with fewer has lost its end.
  const [, name, digits] = /^([^\s{][^\r\n]*)[\r\n]\s*(\d{19,20})$/.exec(text.trim()) ?? [];
  if (name && digits) {
    const position = BigInt(digits);
    return position < 2n ** 64n ? { tool: 'mongomirror', setName: name.trim(), position } : undefined;
  }
  const json = parseJson(text);
  const setName = at(json, 'replicaSetName');
  const opTime = positionIn(at(at(json, 'opTime'), 'timestamp'), 'T', 'I');
  if (opTime && typeof setName === 'string') return { tool: 'mongomirror', setName, position: opTime };
  const position = positionIn(at(json, 'ts'), 'time', 'inc');
  return position ? { tool: 'the oplog tool', setName: undefined, position } : undefined;
}

/** False too if the file cannot be read, which is for whoever opens it to report. */
export function holdsForeign(path: string): boolean {
  try {
    return statSync(path).size <= MAX_BYTES && parseForeign(decodeText(readFileSync(path))) !== undefined;
  } catch {
    return false;
  }
}

const at = (value: unknown, key: string): unknown =>
  typeof value === 'object' && value !== null ? Reflect.get(value, key) : undefined;

const isHalf = (value: unknown): value is number => typeof value === 'number' && value >>> 0 === value;

function positionIn(value: unknown, ...keys: [seconds: string, increment: string]): Position | undefined {
  const [seconds, increment] = keys.map((key) => at(value, key));
  return isHalf(seconds) && isHalf(increment) ? positionAt(seconds, increment) : undefined;
}
