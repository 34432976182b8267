/** Reads the command line. */
import { createRequire } from 'node:module';
import { Command, CommanderError, Option } from 'commander';
import { type MirrorError, usageError } from '../common/errors.js';
import { nearest } from '../common/nearest.js';
import { COMMANDS, type CommandName, JOB_COMMANDS, type JobCommand } from '../settings/command-list.js';
import { camelCase, FLAGS, FLAGS_REMEDY, type FlagName, flagOf, isFlagName, parseValue } from '../settings/flags.js';
import { ALIASES, type Alias, type AliasName, aliasOf, type Given, isAliasName } from './compat/aliases.js';
import { nearestName, rewrite } from './compat/words.js';
import { helpOn } from './help.js';

export interface Parsed {
  readonly command: CommandName;
  readonly flags: Given;
  readonly job?: { readonly command: JobCommand; readonly path: string } | undefined;
}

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

/** Returns nothing if the help or the version was asked for, and has been printed. */
export function parseArguments(argv: readonly string[]): Parsed | undefined {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  const program = new Command('mirror')
    .version(version, '--version')
    .helpOption(false)
    .option('-h, --help')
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
    throw usageError(`${error.message.replace(/^error: /, '')}.`, FLAGS_REMEDY);
  }
  const [first, second] = program.args;
  if (first === 'help' || program.opts().help) {
    const topics: (string | undefined)[] = [undefined, 'flags', ...COMMANDS, ...JOB_COMMANDS];
    if (first === 'help' && !topics.includes(second)) throw strayError(second ?? '');
    process.stdout.write(`${helpOn(first === 'help' ? second : first, process.stdout.columns)}\n`);
    return undefined;
  }
  const given = program.opts<Partial<Record<string, string[] | true>>>();
  for (const name of names) refuseFlagAsValue(name, given[name]);
  const command = COMMANDS.find((name) => name === first);
  const job = jobIn(program.args, 'source' in program.opts());
  const [stray] = program.args.slice(job ? 2 : command ? 1 : 0);
  if (stray !== undefined) throw strayError(stray);
  const entries = names.flatMap((name) => {
    const value = given[name];
    return value ? [[name, value === true ? true : parseValue(kindOf(name), value, `--${name}`)]] : [];
  });
  return { command: command ?? 'run', flags: withOwnNames(Object.fromEntries(entries)), job };
}

/** What an empty shell variable leaves: `--source --dest URI`. */
function refuseFlagAsValue(name: string, texts: string[] | true | undefined): void {
  if (Array.isArray(texts) && texts.some((text) => text.startsWith('--') && isFlagName(text.slice(2))))
    throw usageError(`--${name} has no value.`, 'If that is a shell variable, check that it is set.');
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
  return option;
}

/** Shows a flag's name and nothing else: a stray word may be a connection string or half of a password. */
function strayError(argument: string): MirrorError {
  const [, dashes, name] = /^(--?)([a-z][\w-]{0,50})(=|$)/i.exec(argument) ?? [];
  if (!name) {
    if (/^(true|false)$/i.test(argument))
      return usageError('a switch takes no true or false.', 'Give the flag alone, or leave it out.');
    if (/^[^@:]+\.(ya?ml|json)$/i.test(argument))
      return usageError(
        'the command line has a file that belongs to no flag.',
        `A job file follows one of ${JOB_COMMANDS.join(', ')}, as in mirror run JOB.yaml. A file of flags follows --config.`,
      );
    const meant = /^[a-z]{1,12}$/.test(argument) ? nearest(argument, [...COMMANDS, ...JOB_COMMANDS]) : undefined;
    if (meant && meant !== argument) return usageError('there is no such command.', `Did you mean mirror ${meant}?`);
    return usageError(
      'the command line has a word that belongs to no flag.',
      `The commands are ${COMMANDS.join(', ')}; and with a job file ${JOB_COMMANDS.join(', ')}. Name the two sides with --source and --dest, repeat a flag for each of its values, and put values with spaces or * in quotes.`,
    );
  }
  if (dashes === '--' && (isFlagName(name) || isAliasName(name)))
    return usageError(`--${name} takes no value.`, FLAGS_REMEDY);
  const meant = nearestName(camelCase(name));
  return usageError(`there is no flag ${dashes}${name}.`, meant ? `Did you mean --${meant}?` : FLAGS_REMEDY);
}
