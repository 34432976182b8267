// docs/reference.md, from the tables that the command line and the servers themselves use.

import { EXIT_CODES, flagGroups } from '../../src/cli/help.js';
import { jobApi } from '../../src/http/job-routes.js';
import { controlApi } from '../../src/http/routes.js';
import { DESCRIPTIONS, JOB_DESCRIPTIONS } from '../../src/settings/command-list.js';

const line = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
const table = (heading, rows) => [heading, heading.map(() => '---'), ...rows].map(line).join('\n');
const code = (text) => `\`${text}\``;
const plain = (text) => text.replace(/--\w+|\b[A-Z]+_[A-Z_]+\b|\*|\w+:\/\/[^\s,]+/g, code);

const commands = (descriptions) =>
  table(
    ['Line', 'Does', 'Guide'],
    Object.values(descriptions).map(({ line, does, page }) => [code(line), plain(does), `[${page}](${page})`]),
  );

const routes = ({ routes }) =>
  table(
    ['Route', 'Does'],
    [...routes].filter(([, { about }]) => about).map(([path, { method, about }]) => [code(`${method} ${path}`), about]),
  );

export const reference = () =>
  `${[
    '# Reference',
    '<!-- Written by npm run reference. -->',
    "`mirror help COMMAND` lists one command's flags. A job's keys are in the [job reference](job-reference.md), and other tools' flags in [coming from another tool](coming-from.md).",
    '## Commands',
    commands(DESCRIPTIONS),
    '`JOB` is the path of a job file:',
    commands(JOB_DESCRIPTIONS),
    '## Flags',
    ...[...flagGroups()].flatMap(([name, rows]) => [
      `### ${name}`,
      table(
        ['Flag', 'Meaning'],
        rows.map(([term, meaning]) => [code(term), plain(meaning)]),
      ),
    ]),
    '## Exit codes',
    table(['Code', 'Meaning'], EXIT_CODES),
    '## Routes',
    'Of `mirror serve`, and of a run with `--port`:',
    routes(controlApi()),
    'Of a job with `--port`:',
    routes(jobApi()),
  ].join('\n\n')}\n`;
