import { MIRROR } from './cli.js';

/** Runs the CLI on a pseudo-terminal; all that it shows there arrives on `stdout`. */
export function onTerminalOf(columns, cli, ...args) {
  const words = [...MIRROR, ...args.flat()];
  const line = `stty cols ${columns} rows 40; exec ${words.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(' ')}`;
  const env = { TERM: 'xterm', SHELL: '/bin/sh' };
  return cli('--quiet', '--return', '--flush', '--command', line, '/dev/null', { command: ['script'], env });
}

export const onTerminal = (cli, source, dest, ...flags) =>
  onTerminalOf(120, cli, '--source', source.uri, '--dest', dest.uri, ...flags);
