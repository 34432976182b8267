/** What each control does, when it may, and what its confirmation says. */

import { formatCount } from '../../../common/units.js';
import type { Overview } from '../../../control/contracts.js';
import type { Body, Verb } from './api.js';
import { element } from './dom.js';
import { fillLimits, readLimits } from './limits-form.js';

export interface Action {
  readonly title: string;
  readonly button: string;
  /** Shown until mirror answers. */
  readonly pending: string;
  isAllowed(status: Overview): boolean;
  describe(status: Overview): string;
  /** These three follow the status and the fields while the dialog is open. */
  field?(status: Overview): string | undefined;
  caution?(status: Overview): string | undefined;
  isComplete?(status: Overview): boolean;
  prepare?(status: Overview): void;
  body?(): Body;
}

export const FIELDS = ['block-field', 'force-field', 'limit-fields'];

const block = element('block', HTMLInputElement);
const force = element('force', HTMLInputElement);

/** Why a reverse needs an explicit yes, if it does. */
function doubtOf({ lateWrites, hasWatchGap }: Overview): string | undefined {
  const risk = 'A reverse may overwrite what was written, and the two sides may still differ.';
  if (lateWrites?.count)
    return `The old source had ${formatCount(lateWrites.count, 'write')} after the commit. ${risk}`;
  return hasWatchGap ? `The old source may have been written while mirror was not watching. ${risk}` : undefined;
}

export const ACTIONS: Record<Verb, Action> = {
  pause: {
    title: 'Pause the mirror?',
    button: 'Pause',
    pending: 'Pausing…',
    isAllowed: ({ state }) => state === 'RUNNING',
    describe: ({ destination }) =>
      `mirror finishes the writes under way, and sends nothing more to ${destination.hosts} until you resume. The source keeps taking writes, so the lag grows and the oplog margin may shrink.`,
  },
  resume: {
    title: 'Resume the mirror?',
    button: 'Resume',
    pending: 'Resuming…',
    isAllowed: ({ state }) => state === 'PAUSED',
    describe: ({ destination }) => `mirror carries on from where it paused, and writes to ${destination.hosts} again.`,
  },
  commit: {
    title: 'Commit the cutover?',
    button: 'Commit',
    pending: 'Starting the commit…',
    isAllowed: ({ state, canCommit }) => state === 'RUNNING' && canCommit,
    describe: ({ source, destination }) =>
      `mirror applies the last writes of ${source.hosts} to ${destination.hosts}, completes the indexes, and stops following. Move the application once the destination says “Safe to write”.`,
    field: () => 'block-field',
    caution: () =>
      block.checked
        ? 'The application’s writes will fail from now until you move it.'
        : 'Stop the application’s writes first. Whatever it writes to the source later will not reach the destination.',
    prepare: ({ blocksOnCommit }) => {
      block.checked = blocksOnCommit;
    },
    body: () => ({ blockWrites: block.checked }),
  },
  reverse: {
    title: 'Reverse the direction?',
    button: 'Reverse',
    pending: 'Reversing…',
    isAllowed: ({ state }) => state === 'COMMITTED',
    describe: ({ source, destination }) =>
      `mirror sends all that was written on ${destination.hosts} since the commit back to ${source.hosts}, and keeps following that way. Leave the application on ${destination.hosts} until you commit again.`,
    field: (status) => doubtOf(status) && 'force-field',
    caution: doubtOf,
    isComplete: (status) => !doubtOf(status) || force.checked,
    prepare: () => {
      force.checked = false;
    },
    body: () => ({ force: force.checked }),
  },
  limits: {
    title: 'Change the load limits?',
    button: 'Apply',
    pending: 'Changing the limits…',
    isAllowed: ({ state }) => state === 'RUNNING' || state === 'PAUSED',
    describe: () => 'They apply at once. A limit below the source’s own rate of writes makes the lag grow.',
    field: () => 'limit-fields',
    prepare: fillLimits,
    body: readLimits,
  },
};
