/** A cutover's bookmark answers only for the migration that it was made with. */
import type { ControlRecord } from '../bookmark/control-record.js';
import type { State } from '../bookmark/format.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import type { Setup } from '../engine/context.js';
import { patternsOf } from '../engine/draft.js';
import { checkSides } from '../engine/resume.js';
import { describeRules } from '../namespaces/rules.js';

/** Throws if the command line is of another migration. */
export function checkOriginalLine(setup: Setup, record: ControlRecord, saved: State, bookmark: string): void {
  checkSides(setup, saved, bookmark, 'remove it. It is of a cutover, which only its original line goes on with');
  // Until then a run follows a changed selection. Afterwards it would say "committed" of what it never mirrored.
  if (!record.commit?.end) return;
  const committed = describeRules({ ...saved.selections.at(-1), renames: saved.renames });
  const asked = describeRules({ ...patternsOf(setup), renames: setup.options.renames.rules });
  if (asked === committed) return;
  const none = 'no --include, --exclude or --rename';
  throw new MirrorError(
    `the bookmark ${bookmark} was committed with ${committed || none}, and this command line has ${asked || none}.`,
    'Nothing was written. To watch or reverse that cutover, run its original line. For another migration, give another --bookmarkFile.',
    ExitCode.refused,
  );
}
