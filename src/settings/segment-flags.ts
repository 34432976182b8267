import { usageError } from '../common/errors.js';
import type { Segment } from '../engine/context.js';
import type { CommandName } from './command-list.js';
import { FLAGS, type FlagName, parseValue, type Values } from './flags.js';

/** Set by Kubernetes in each pod of an indexed job. */
const JOB_INDEX = 'JOB_COMPLETION_INDEX';

const AFTERWARDS = 'Give it to the run that follows the segments.';
const NO_COPY = 'Segments share a copy, and a tail copies nothing.';
const ANEW =
  "Each segment would throw the others' work away. To start again, remove the bookmark and run them with --drop.";
const EXCLUDED: Partial<Record<FlagName, string>> = {
  queue: 'Each is a way of its own to share a copy: choose one.',
  forceDump: ANEW,
  resync: 'A resync runs in one process: leave the segment flags out.',
  tailOnly: NO_COPY,
  startAt: NO_COPY,
  window: NO_COPY,
  stopAt: AFTERWARDS,
  port: AFTERWARDS,
  verify: AFTERWARDS,
};

export function segmentOf(command: CommandName, values: Values, environment: NodeJS.ProcessEnv): Segment | undefined {
  const { totalSegments: total } = values;
  if (total === undefined && values.segment === undefined) return undefined;
  if (command !== 'run' && command !== 'check')
    throw usageError(`mirror ${command} takes no --segment or --totalSegments.`, 'They share a copy. Leave them out.');
  const inherited = environment[JOB_INDEX];
  const index = values.segment ?? (inherited ? Number(parseValue(FLAGS.segment, [inherited], JOB_INDEX)) : undefined);
  if (total === undefined || index === undefined) {
    throw usageError(
      '--segment and --totalSegments go together.',
      `For instance --segment 0 --totalSegments 4. ${JOB_INDEX} stands in for --segment.`,
    );
  }
  if (index >= total)
    throw usageError(`there is no segment ${index} among ${total}.`, `They are numbered from 0 to ${total - 1}.`);
  for (const [name, remedy] of Object.entries(EXCLUDED)) {
    if ((values[name as FlagName] ?? false) !== false)
      throw usageError(`--segment and --${name} cannot be used together.`, remedy);
  }
  return { index, total };
}
