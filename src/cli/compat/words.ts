/** Rewrites the words of a command line that the parser could not take as they are. */
import { usageError } from '../../common/errors.js';
import { camelCase, FLAGS, flagOf, isFlagName, nearestFlag } from '../../settings/flags.js';
import { ALIASES, aliasOf, isAliasName } from './aliases.js';
import { longFlagOf } from './migrate-mongo-cluster.js';

const NAMES = new Map(Object.keys({ ...FLAGS, ...ALIASES }).map((name) => [name.toLowerCase(), name]));
const OPLOG_TOOL = /^(--(ns|window|seconds|resume-?file|follow)(=|$)|-[xf]$)/i;

/** `bookmark-file` is `bookmarkFile`, and `ssl-ca-file` is `sslCAFile`. */
export const respell = (name: string) =>
  name.includes('-') ? (NAMES.get(camelCase(name).toLowerCase()) ?? name) : name;

export const nearestName = (name: string) => nearestFlag(name, [...NAMES.values()]);

function takesValue(flag: string): boolean {
  const name = flag.slice(2);
  if (isAliasName(name)) return aliasOf(name).placeholder !== undefined && aliasOf(name).preset === undefined;
  return isFlagName(name) && flagOf(name).placeholder !== undefined;
}

/** The parser would read `-once` as `-o nce`. */
function refuseOneDash(word: string): void {
  const [, given = ''] = /^-([a-z][a-z-]{2,})(=|$)/i.exec(word) ?? [];
  const name = NAMES.get(camelCase(given).toLowerCase());
  if (name) throw usageError(`there is no flag -${given}.`, `Did you mean --${name}?`);
}

export function rewrite(argv: readonly string[], commands: readonly string[]): string[] {
  if (argv.length === 1 && argv[0] === '-v') return ['--version'];
  // The oplog tool takes several values after one flag. In any other line a second word is a mistake.
  const lists = argv.some((word) => OPLOG_TOOL.test(word)) ? ['--ns', '--exclude', '--rename'] : [];
  const rest = [...argv];
  const words: string[] = [];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    const flag =
      longFlagOf(word, rest[0]) ??
      word
        .replace(/^-x$/, '--exclude')
        .replace(/^-j=/, '-j')
        .replace(/^--([a-z][a-z\d-]*)(?==|$)/, (_, name: string) => `--${respell(name)}`);
    refuseOneDash(flag);
    words.push(flag, ...(takesValue(flag) ? rest.splice(0, 1) : []));
    while (lists.includes(flag) && rest[0] && !rest[0].startsWith('-') && !commands.includes(rest[0]))
      words.push(flag, ...rest.splice(0, 1));
  }
  return words;
}
