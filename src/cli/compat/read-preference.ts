import { usageError } from '../../common/errors.js';
import { parseJson } from '../../common/text-file.js';
import type { UriOption } from '../../mongodb/connect.js';

const MODES = ['primary', 'primaryPreferred', 'secondary', 'secondaryPreferred', 'nearest'];

/** Reads a mode's name, or relaxed JSON such as `{mode: secondary, tagSets: [{dc: 'east'}]}`. */
export function readPreferenceOptions(text: string): UriOption[] {
  const wrong = usageError(
    '--readPreference is not a read preference.',
    `Write one of ${MODES.join(', ')}; or, in quotes, {mode: secondary, tagSets: [{dc: east}], maxStalenessSeconds: 120}.`,
  );
  const document = text.trimStart().startsWith('{') ? parseRelaxed(text) : { mode: text };
  if (!document) throw wrong;
  const { mode, tags, tagSets = tags ?? [], maxStalenessSeconds, ...unknown } = document;
  const known = MODES.find((name) => name.toLowerCase() === String(mode).toLowerCase());
  const sets: unknown[] = [tagSets].flat();
  if (!known || Object.keys(unknown).length > 0 || !sets.every(isTagSet)) throw wrong;
  const pairsOf = (set: object) => Object.entries(set).map((tag) => tag.join(':'));
  return [
    ['readPreference', known],
    ...sets.map((set): UriOption => ['readPreferenceTags', pairsOf(set).join(',')]),
    ...(maxStalenessSeconds === undefined ? [] : [['maxStalenessSeconds', String(maxStalenessSeconds)] as const]),
  ];
}

const isTagSet = (set: unknown): set is object =>
  typeof set === 'object' && set !== null && Object.values(set).every((value) => typeof value === 'string');

function parseRelaxed(text: string): Record<string, unknown> | undefined {
  const quoted = text.replace(/"[^"]*"|'([^']*)'|([^\s"'{}[\]:,]+)/g, (whole, single?: string, bare?: string) =>
    (single ?? bare) === undefined ? whole : JSON.stringify(single ?? bare),
  );
  return parseJson(quoted) as Record<string, unknown> | undefined;
}
