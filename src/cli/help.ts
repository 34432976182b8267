/** What `--help` prints: one screen by itself, and more for a command. */
import { fileURLToPath } from 'node:url';
import { Help } from 'commander';
import {
  COMMANDS,
  DESCRIPTIONS,
  type Description,
  JOB_COMMANDS,
  JOB_DESCRIPTIONS,
  OUTPUT_FLAGS,
} from '../settings/command-list.js';
import { FLAGS, type FlagName, flagOf, isFlagName } from '../settings/flags.js';

const OVERVIEW = `mirror --source URI --dest URI          copy, then follow; the same line resumes
mirror --source URI --dest URI --once   copy or catch up, then exit; for cron
mirror check --source URI --dest URI    name every blocker, and write nothing
mirror verify --source URI --dest URI   compare the two sides; --repair mends
mirror run JOB.yaml                     filter, transform, or use another store

Moves a live MongoDB deployment to another, byte for byte. It is safe to kill.

  --source, --dest URI   a connection string, or host:port
  --include, --exclude   db, db.collection, or a pattern with *; repeatable
  --rename OLD=NEW       give a database or a collection another name
  --bookmarkFile FILE    where progress is kept (default mirror.bookmark)
  --drop                 first drop what the copy is about to fill
  --port N               serve the dashboard, and take the cutover's commands
  --config FILE          read flags from YAML or JSON

Cutover: status, pause, resume, limit, commit, reverse, unblock
Jobs:    run, preview, verify, retry, history, schema
Others:  repair, serve, worker

More: mirror help COMMAND; mirror help flags, with the exit codes; --version`;

export const EXIT_CODES = [
  ['0', 'Done; or a following run was stopped by a signal, with its bookmark saved'],
  ['1', 'Failed while running; the same line resumes'],
  ['2', 'Wrong flags, config or job file; a stored file that is damaged or too new'],
  ['3', 'Refused before anything was written'],
  ['4', 'The source no longer has the changes after the bookmark'],
  [
    '5',
    'A verification found differences, or could not settle something; or the old source was written after a commit',
  ],
  ['6', 'Another run holds this bookmark, or has taken this segment over'],
  ['7', 'A job finished, and left dead letters'],
  ['130, 143', 'A command that ends by itself was interrupted, or a second signal came'],
] as const;

type Row = readonly [term: string, meaning: string];

/** Those flags under their groups' names, in the table's order. */
export function flagGroups(names: readonly FlagName[] = Object.keys(FLAGS).filter(isFlagName)): Map<string, Row[]> {
  const groups = new Map<string, Row[]>();
  for (const name of Object.keys(FLAGS).filter(isFlagName)) {
    if (!names.includes(name)) continue;
    const { group, short, placeholder, help, environment } = flagOf(name);
    const term = `${short ? `-${short}, ` : ''}--${name}${placeholder ? ` <${placeholder}>` : ''}`;
    groups.set(group, [...(groups.get(group) ?? []), [term, environment ? `${help} (or ${environment})` : help]]);
  }
  return groups;
}

/** For a word that is no topic, the first screen, which names the topics. */
export function helpOn(topic: string | undefined, width = 100): string {
  const wrapped = (text: string, indent: number) =>
    new Help().boxWrap(text, Math.max(width - indent, 40)).replaceAll('\n', `\n${' '.repeat(indent)}`);
  const section = (name: string, rows: readonly Row[], indent = 32) => {
    const padded = (term: string) =>
      term.length < indent - 1 ? term.padEnd(indent) : `${term}\n${' '.repeat(indent)}`;
    return [`${name}:`, ...rows.map(([term, meaning]) => padded(`  ${term}`) + wrapped(meaning, indent))].join('\n');
  };
  const sections = (names?: readonly FlagName[]) => [...flagGroups(names)].map(([name, rows]) => section(name, rows));
  if (topic === 'flags') return [...sections(), section('Exit codes', EXIT_CODES, 12)].join('\n\n');

  const described: Description[] = [
    ...COMMANDS.filter((name) => name === topic).map((name) => DESCRIPTIONS[name]),
    ...JOB_COMMANDS.filter((name) => name === topic).map((name) => JOB_DESCRIPTIONS[name]),
  ];
  if (described.length === 0) return OVERVIEW;
  return [
    ...described.map(
      ({ line, does, page }) =>
        `${line}\n  ${wrapped(does, 2)}\n  The guide: ${fileURLToPath(new URL(`../../docs/${page}`, import.meta.url))}`,
    ),
    ...sections([...described.flatMap(({ flags }) => flags), ...OUTPUT_FLAGS]),
  ].join('\n\n');
}
