import { usageError } from '../common/errors.js';
import { type CommandName, DESCRIPTIONS, OUTPUT_FLAGS, VERBS } from '../settings/command-list.js';
import type { FlagName, Values } from '../settings/flags.js';

const ALSO: Partial<Record<CommandName, FlagName[]>> = {
  commit: ['enableUserWriteBlocking'],
  unblock: ['dest', 'destinationUsername', 'destinationPassword', 'destinationAuthenticationDatabase'],
};

/** A command that acts must not pass over a flag that says not to, or where. `flags` are the line's own: a config file may be the run's. */
export function refuseStrays(command: CommandName, flags: Values, values: Values): void {
  const steers = command !== 'status' && VERBS.some((verb) => verb === command);
  if (values.dryRun && (steers || command === 'worker'))
    throw usageError(
      `mirror ${command} has no dry run.`,
      'Nothing was changed. mirror status says whether a mirror can be committed.',
    );
  if (!steers) return;
  const own: string[] = [...DESCRIPTIONS[command].flags, ...(ALSO[command] ?? []), ...OUTPUT_FLAGS, 'stallTimeout'];
  const stray = Object.keys(flags).find((name) => !own.includes(name));
  if (!stray) return;
  const where = command === 'unblock' ? '' : ' It finds its mirror by --port or --bookmarkFile.';
  throw usageError(
    `--${stray} does not apply to mirror ${command}.`,
    `Nothing was changed.${where} mirror help ${command} lists its flags.`,
  );
}
