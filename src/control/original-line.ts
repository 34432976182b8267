/** A cutover's bookmark answers only for the migration that it was made with. */
import type { State } from '../bookmark/format.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import type { Setup } from '../engine/context.js';
import { patternsOf } from '../engine/draft.js';
import { checkSides } from '../engine/resume.js';
import { describeRules } from '../namespaces/rules.js';
import { hasCutOver } from './direction.js';

/** Throws if the command line is of another migration. */
export function checkOriginalLine(setup: Setup, saved: State, bookmark: string): void {
  const { control: record } = saved;
  if (!record || !hasCutOver(record)) return;
  checkSides(setup, saved, bookmark, 'remove it. It is of a cutover, which only its original line goes on with');
  // A committed run would say "committed" of what it never mirrored. A reversed one finds its way back by these rules,
  // and another --include or --rename would leave writes behind. It needs --exclude, for what it cannot mirror.
  const isCommitted = record.commit?.end !== undefined;
  if (!isCommitted && !record.turn) return;
  const mayChange = isCommitted ? {} : { exclude: [] };
  const before = describeRules({ ...saved.selections.at(-1), renames: saved.renames, ...mayChange });
  const asked = describeRules({ ...patternsOf(setup), renames: setup.options.renames.rules, ...mayChange });
  if (asked === before) return;
  const none = isCommitted ? 'no --include, --exclude or --rename' : 'no --include or --rename';
  throw new MirrorError(
    `the bookmark ${bookmark} was ${isCommitted ? 'committed' : 'reversed'} with ${before || none}, and this command line has ${asked || none}.`,
    'Nothing was written. To go on with that cutover, give the same flags as then. For another migration, give another --bookmarkFile.',
    ExitCode.refused,
  );
}
