import { FLAGS, flagOf, isFlagName, type Values } from '../settings/flags.js';
import type { Given } from './compat/aliases.js';

/** Flags win over the environment, which wins over the file. */
export async function gather(flags: Given, environment: NodeJS.ProcessEnv): Promise<Given> {
  const file = flags.config ? await (await import('./config-file.js')).readConfig(flags.config, environment) : {};
  const inherited = Object.keys(FLAGS)
    .filter(isFlagName)
    .flatMap((name) => {
      const value = environment[flagOf(name).environment ?? ''];
      return value ? [[name, value]] : [];
    });
  return { ...file, ...(Object.fromEntries(inherited) as Values), ...flags };
}
