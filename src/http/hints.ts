/** A refusal is worded for the command line. Its hint tells an API caller what to send for the flags that it names. */

/** By route, what stands for a flag in that call's body. */
const FIELDS: Readonly<Record<string, Readonly<Record<string, string>>>> = {
  '/api/v1/start': {
    '--source': '"source"',
    '--dest': '"destination"',
    '--include': '"includeNamespaces"',
    '--exclude': '"excludeNamespaces"',
    '--rename': '"namespaceRemap" (whole databases only)',
    '--shardKey': '"sharding"',
    '--enableUserWriteBlocking': '"enableUserWriteBlocking"',
    '--noBlockWrites': '"enableUserWriteBlocking": "destinationOnly" or "none"',
    '--noIndexRestore': '"buildIndexes": "never"',
    '--skipDiskSpaceCheck': '"skipDiskSpaceCheck": true',
    '--verify': '"verification": true',
  },
  '/api/v1/commit': {
    '--blockWrites': '"blockWrites": true',
    '--noBlockWrites': '"blockWrites": false',
    '--commitTimeout': '"timeoutSeconds"',
  },
  '/api/v1/reverse': { '--force': '"force": true' },
};

/** The flags of a command that has no route stay with that command. */
const FLAG = /mirror (?:verify|unblock|check|worker)(?: --\w+)*|(?<![^\s(])(--[a-z]\w+)/g;

export function hintOf(path: string, cause: string, remedy: string): string | undefined {
  const fields = FIELDS[path];
  if (!fields) return undefined;
  const flags = [...new Set([...`${cause} ${remedy}`.matchAll(FLAG)].flatMap(([, flag]) => flag ?? []))];
  const sent = flags.flatMap((flag) => (fields[flag] ? `${fields[flag]} for ${flag}` : []));
  const others = flags.filter((flag) => !fields[flag]);
  const sentences = [
    sent.length > 0 && `In the body of POST ${path}, use ${sent.join('; ')}.`,
    others.length > 0 &&
      `No request field stands for ${others.join(', ')}: mirror takes that only on its command line.`,
  ];
  return sentences.filter(Boolean).join(' ') || undefined;
}
