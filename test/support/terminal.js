import { MIRROR } from './cli.js';

/** Runs the CLI on a pseudo-terminal; all that it shows there arrives on `stdout`. */
export function onTerminalOf(size, cli, ...args) {
  const words = [...MIRROR, ...args.flat()];
  const line = `stty ${size}; exec ${words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(' ')}`;
  const env = { TERM: 'xterm', SHELL: '/bin/sh' };
  return cli('--quiet', '--return', '--flush', '--command', line, '/dev/null', { command: ['script'], env });
}

export const onTerminal = (cli, source, dest, ...flags) =>
  onTerminalOf('cols 120 rows 40', cli, '--source', source.uri, '--dest', dest.uri, ...flags);
