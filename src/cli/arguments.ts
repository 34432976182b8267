/** Reads the command line. */
import { createRequire } from 'node:module';
import { Command, CommanderError, Option } from 'commander';
import { ExitCode, MirrorError } from '../errors.js';
import { ALIASES, type Alias, type AliasName, aliasOf, type Given, isAliasName } from './compat/aliases.js';
import { nearestName, rewrite } from './compat/words.js';
import { camelCase, FLAGS, type FlagName, flagOf, isFlagName } from './flags.js';

const EXAMPLES = `Moves a live MongoDB deployment to another, byte for byte.

  mirror --source URI --dest URI          copy, then follow until stopped; the same line resumes
  mirror --source URI --dest URI --once   copy or resume, catch up, and exit; for cron
  mirror --source URI --dest URI --include shop --rename shop=shop_copy
  mirror check --source URI --dest URI    name every blocker of that line, and show its plan; writes nothing
  mirror verify --source URI --dest URI   compare the two sides; --repair also mends the destination
  mirror repair --source URI --dest URI --mismatchesFile F   mend what an earlier verify listed
  mirror --source URI --dest URI --port 27182   also serve a dashboard, /metrics, and the control API for:
  mirror status | pause | resume | limit | commit | reverse [--port N]
  mirror unblock --source URI             lift a write block that a run left there
  mirror serve --source URI --dest URI    wait for POST /api/v1/start, as mongosync does
  mirror worker --source URI --dest URI --queue redis://host   take ranges from a run or a verify with that --queue
  mirror run | preview | verify | retry | history JOB.yaml   a copy that filters, transforms, merges or runs on a schedule
  mirror schema JOB.yaml [--apply]        propose Spanner tables for a job's source
`;

const EXIT_CODES = `
Exit codes: 0 done, or stopped by a signal; 1 failed, the same line resumes; 2 wrong flags, config or bookmark;
3 refused, nothing written; 4 the oplog no longer reaches back; 5 differences found; 6 bookmark in use;
7 a job left dead letters; 130, 143 interrupted.`;

/** These talk to a running mirror, or to one deployment, and so need no pair of sides. */
export const VERBS = ['status', 'pause', 'resume', 'limit', 'commit', 'reverse', 'unblock'] as const;
export type Verb = (typeof VERBS)[number];
const COMMANDS = ['check', 'verify', 'repair', 'serve', 'worker', ...VERBS] as const;
export type CommandName = (typeof COMMANDS)[number] | 'run';

/** These take a job file. `verify` also works without one. */
const JOB_COMMANDS = ['run', 'preview', 'verify', 'retry', 'history', 'schema'] as const;
export type JobCommand = (typeof JOB_COMMANDS)[number];

export interface Parsed {
  readonly command: CommandName;
  readonly flags: Given;
  readonly job?: { readonly command: JobCommand; readonly path: string } | undefined;
}

export const usageError = (cause: string, remedy = 'mirror --help lists the flags.') =>
  new MirrorError(cause, remedy, ExitCode.usage);

export const kindOf = (name: FlagName | AliasName): Alias => (isAliasName(name) ? aliasOf(name) : flagOf(name));

/** For the command line and the file each by itself, so that a flag wins over a key under either name. */
export function withOwnNames(given: Record<string, unknown>): Given {
  const values = { ...given };
  const spellings = new Map<string, string>();
  for (const name of Object.keys(given).filter(isAliasName)) {
    const { becomes, isList } = aliasOf(name);
    if (!becomes) continue;
    const [present, value] = [values[becomes], given[name]];
    if (!isList && present !== undefined && present !== value)
      throw usageError(`--${spellings.get(becomes) ?? becomes} and --${name} name the same thing.`, 'Give one.');
    values[becomes] = isList ? [present ?? [], value].flat() : value;
    spellings.set(becomes, name);
  }
  return values;
}

/** `where` names the flag or the line of a file. The text itself is never shown if it could be a secret. */
export function parseValue(name: FlagName | AliasName, texts: readonly string[], where: string): unknown {
  const flag = kindOf(name);
  const values = texts.map((text) => {
    const value = flag.parse(text);
    if (value !== undefined) return value;
    throw usageError(text === '' ? `${where} is empty.` : `${where} must be ${flag.expected}, not "${text}".`);
  });
  return flag.isList ? values : values.at(-1);
}

/** Returns nothing if the help or the version was asked for, and has been printed. */
export function parseArguments(argv: readonly string[]): Parsed | undefined {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  const program = new Command('mirror')
    .usage('[command] --source URI --dest URI [flags]')
    .description(EXAMPLES.trimEnd())
    .version(version, '--version', 'print the version')
    .helpOption('-h, --help', 'print this help')
    .addHelpText('after', EXIT_CODES)
    .configureHelp({ helpWidth: 140 })
    .configureOutput({ outputError: () => {} })
    .allowUnknownOption()
    .allowExcessArguments()
    .exitOverride();
  const names = [...Object.keys(FLAGS).filter(isFlagName), ...Object.keys(ALIASES).filter(isAliasName)];
  for (const name of names) program.addOption(optionOf(name));
  try {
    program.parse(rewrite(argv, COMMANDS), { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) return undefined;
    throw usageError(`${error.message.replace(/^error: /, '')}.`);
  }
  const command = COMMANDS.find((name) => name === program.args[0]);
  const job = jobIn(program.args, 'source' in program.opts());
  const [stray] = program.args.slice(job ? 2 : command ? 1 : 0);
  if (stray !== undefined) throw strayError(stray);
  const given = program.opts<Partial<Record<string, string[] | true>>>();
  const entries = names.flatMap((name) => {
    const value = given[name];
    return value ? [[name, value === true ? true : parseValue(name, value, `--${name}`)]] : [];
  });
  return { command: command ?? 'run', flags: withOwnNames(Object.fromEntries(entries)), job };
}

function jobIn([word, path]: readonly string[], hasSides: boolean): Parsed['job'] {
  const command = JOB_COMMANDS.find((name) => name === word);
  const isPath = path !== undefined && !path.startsWith('-') && !path.includes('://');
  if (!command || (command === 'verify' && (hasSides || !isPath))) return undefined;
  if (isPath) return { command, path };
  if (path?.startsWith('-')) throw strayError(path);
  throw usageError(
    `mirror ${command} needs a job file.`,
    `Write mirror ${command} JOB.yaml; docs/jobs.md has examples.${command === 'run' ? ' An exact copy takes no command: mirror --source URI --dest URI.' : ''}`,
  );
}

function optionOf(name: FlagName | AliasName): Option {
  const { short, placeholder, preset } = kindOf(name);
  const value = preset ? ` [${placeholder}]` : placeholder ? ` <${placeholder}>` : '';
  const option = new Option(`${short ? `-${short}, ` : ''}--${name}${value}`);
  if (preset) option.preset(preset);
  if (placeholder) option.argParser((text, texts: string[] = []) => [...texts, text]);
  if (isAliasName(name)) return option.hideHelp();
  const { help, group, environment } = flagOf(name);
  option.description = environment ? `${help} (or ${environment})` : help;
  return option.helpGroup(`${group}:`);
}

/** Shows a flag's name and nothing else: a stray word may be a connection string or half of a password. */
function strayError(argument: string): MirrorError {
  const [, dashes, name] = /^(--?)([a-z][\w-]{0,50})(=|$)/i.exec(argument) ?? [];
  if (!name) {
    return usageError(
      'the command line has a word that belongs to no flag.',
      `The commands are ${COMMANDS.join(', ')}; and with a job file ${JOB_COMMANDS.join(', ')}. Name the two sides with --source and --dest, repeat a flag for each of its values, and put values with spaces or * in quotes.`,
    );
  }
  if (dashes === '--' && (isFlagName(name) || isAliasName(name))) return usageError(`--${name} takes no value.`);
  const nearest = nearestName(camelCase(name));
  return usageError(`there is no flag ${dashes}${name}.`, nearest ? `Did you mean --${nearest}?` : undefined);
}
