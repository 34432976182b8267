import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';

export const hostOf = (deployment) => new URL(deployment.uri).host;

/** `set/host`, as mongomirror names a side. */
export const seedsOf = (deployment) => `${setOf(deployment)}/${hostOf(deployment)}`;
export const setOf = (deployment) => new URL(deployment.uri).searchParams.get('replicaSet');

/** mongomirror's line between two sets without TLS. */
export const mongomirror = (source, dest) => [
  ...['--host', seedsOf(source)],
  ...['--destination', seedsOf(dest)],
  '--destinationNoSSL',
];

export function asNumber(position) {
  const [seconds, increment] = position.split(':').map(BigInt);
  return (seconds << 32n) + increment;
}

/** The text of each tool's bookmark, for a set's name and a `seconds:increment`. */
export const BOOKMARKS = {
  early: (set, position) => `${set}\n${asNumber(position)}\n`,
  late(set, position) {
    const [T, I] = position.split(':').map(Number);
    return JSON.stringify({ replicaSetName: set, opTime: { timestamp: { T, I }, term: 1, hash: 0 } });
  },
  resumeFile: (_set, position) => `{"ts": {"time": ${position.replace(':', ', "inc": ')}}}`,
};

/** Writes that bookmark at the source's present position, and returns its text. */
export async function leaveBookmark(format, source, folder, name) {
  const text = BOOKMARKS[format](setOf(source), await source.position());
  await writeFile(join(folder, name), text);
  return text;
}
