/** Reads the command line. */
import { createRequire } from 'node:module';
import { Command, CommanderError, Option } from 'commander';
import { ExitCode, MirrorError } from '../errors.js';
import { camelCase, FLAGS, type FlagName, flagOf, isFlagName, nearestFlag, type Values } from './flags.js';

const EXAMPLES = `Moves a live MongoDB deployment to another, byte for byte.

  mirror --source URI --dest URI          copy, then follow until stopped; the same line resumes
  mirror --source URI --dest URI --once   copy or resume, catch up, and exit; for cron
  mirror --source URI --dest URI --include shop --rename shop=shop_copy
`;

const EXIT_CODES = `
Exit codes: 0 done, or stopped by a signal; 1 failed, the same line resumes; 2 wrong flags, config or bookmark;
3 refused, nothing written; 4 the oplog no longer reaches back; 6 bookmark in use; 130, 143 --once interrupted.`;

export const usageError = (cause: string, remedy = 'mirror --help lists the flags.') =>
  new MirrorError(cause, remedy, ExitCode.usage);

/** `where` names the flag or the line of a file. The text itself is never shown if it could be a secret. */
export function parseValue(name: FlagName, texts: readonly string[], where: string): unknown {
  const flag = flagOf(name);
  const values = texts.map((text) => {
    const value = flag.parse(text);
    if (value !== undefined) return value;
    throw usageError(text === '' ? `${where} is empty.` : `${where} must be ${flag.expected}, not "${text}".`);
  });
  return flag.isList ? values : values.at(-1);
}

/** Returns nothing if the help or the version was asked for, and has been printed. */
export function parseArguments(argv: readonly string[]): Values | undefined {
  const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
  const program = new Command('mirror')
    .usage('--source URI --dest URI [flags]')
    .description(EXAMPLES.trimEnd())
    .version(version, '--version', 'print the version')
    .helpOption('-h, --help', 'print this help')
    .addHelpText('after', EXIT_CODES)
    .configureHelp({ helpWidth: 140 })
    .configureOutput({ outputError: () => {} })
    .allowUnknownOption()
    .allowExcessArguments()
    .exitOverride();
  const names = Object.keys(FLAGS).filter(isFlagName);
  for (const name of names) {
    const { short, placeholder, help, group, environment } = flagOf(name);
    const spelling = `${short ? `-${short}, ` : ''}--${name}${placeholder ? ` <${placeholder}>` : ''}`;
    const option = new Option(spelling, environment ? `${help} (or ${environment})` : help).helpGroup(`${group}:`);
    program.addOption(placeholder ? option.argParser((text, texts: string[] = []) => [...texts, text]) : option);
  }
  try {
    program.parse(argv.map(respell), { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) return undefined;
    throw usageError(`${error.message.replace(/^error: /, '')}.`);
  }
  const [stray] = program.args;
  if (stray !== undefined) throw strayError(stray);
  const given = program.opts<Partial<Record<FlagName, string[] | true>>>();
  const entries = names.flatMap((name) => {
    const value = given[name];
    return value ? [[name, value === true ? true : parseValue(name, value, `--${name}`)]] : [];
  });
  return Object.fromEntries(entries) as Values;
}

/** `--bookmark-file` is `--bookmarkFile`. */
function respell(argument: string): string {
  return argument.replace(/^--([a-z-]+)(?==|$)/, (whole, name: string) =>
    isFlagName(camelCase(name)) ? `--${camelCase(name)}` : whole,
  );
}

/** Shows a flag's name and nothing else: a stray word may be a connection string or half of a password. */
function strayError(argument: string): MirrorError {
  const [, dashes, name] = /^(--?)([a-z][\w-]{0,50})(=|$)/i.exec(argument) ?? [];
  if (!name) {
    return usageError(
      'the command line has a word that belongs to no flag.',
      'Name the two sides with --source and --dest, repeat a flag for each of its values, and put values with spaces or * in quotes.',
    );
  }
  if (dashes === '--' && isFlagName(name)) return usageError(`--${name} takes no value.`);
  const nearest = nearestFlag(camelCase(name));
  return usageError(`there is no flag ${dashes}${name}.`, nearest ? `Did you mean --${nearest}?` : undefined);
}
