import { ExitCode, MirrorError } from '../common/errors.js';

export interface Address {
  readonly project: string;
  /** `projects/P/instances/I/databases/D`. */
  readonly database: string;
  readonly emulator: { readonly host: string; readonly port: number } | undefined;
}

const ADDRESS = /^spanner:\/\/(projects\/([\w.:-]+)\/instances\/[\w-]+\/databases\/[\w-]+)\/?(?:\?emulator=([^&]+))?$/;
const HOST = /^([\w.-]+|\[[\da-f:]+\]):(\d{1,5})$/i;

export function addressOf(uri: string, environment: NodeJS.ProcessEnv = process.env): Address {
  const [, database, project, own] = ADDRESS.exec(uri) ?? [];
  if (!database || !project)
    throw new MirrorError(
      'a Spanner address is malformed.',
      'Write it as spanner://projects/P/instances/I/databases/D, with ?emulator=HOST:PORT for an emulator.',
      ExitCode.usage,
    );
  const emulator = own?.replace(/%3a/gi, ':') ?? environment.SPANNER_EMULATOR_HOST;
  if (!emulator) return { project, database, emulator: undefined };
  const [, host, port] = HOST.exec(emulator) ?? [];
  if (host && Number(port) > 0 && Number(port) < 65536)
    return { project, database, emulator: { host, port: Number(port) } };
  throw new MirrorError(
    `${own ? 'the emulator of a Spanner address' : 'SPANNER_EMULATOR_HOST'} is not a host and a port.`,
    'Write it as in 127.0.0.1:9010.',
    ExitCode.usage,
  );
}
