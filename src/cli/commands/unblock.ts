/** `mirror unblock`: needs no running mirror and no bookmark, since both may be lost when it is needed. */
import { formatState, type Identity } from '../../bookmark/format.js';
import { usageError } from '../../common/errors.js';
import { SIDES } from '../../control/blocks.js';
import { readState } from '../../control/direction.js';
import { NEVER } from '../../engine/concurrency.js';
import { refuse } from '../../engine/obstacles.js';
import { Progress } from '../../engine/progress.js';
import { isSameIdentity } from '../../engine/resume.js';
import { retrying } from '../../engine/retry.js';
import { connect, parseAddress } from '../../mongodb/connect.js';
import { examine, supports } from '../../mongodb/deployment.js';
import { isBlocked, setBlock, whyUnblockable } from '../../mongodb/write-block.js';
import { openStore } from '../../wiring/sides.js';
import { readSaved } from '../saved-status.js';
import { type Invocation, printReport } from './command.js';

type Call = Pick<Invocation, 'values' | 'output'>;

const RETRY_MS = 30_000;

export async function unblockCommand(call: Call): Promise<number> {
  const { values, output } = call;
  const { source: uri, username, password, authenticationDatabase, stallTimeout = 60_000 } = values;
  if (!uri)
    throw usageError(
      'mirror unblock needs --source.',
      'Give it the address of the blocked deployment, whichever side that was.',
    );
  const hosts = parseAddress('source', uri).hosts.join(',');
  const connection = await connect('source', { uri, username, password, authenticationDatabase }, stallTimeout);
  const lift = async () => {
    const deployment = await examine(connection);
    const wasBlocked = await isBlocked(deployment);
    if (deployment.isReplicated && supports(deployment, 6)) {
      refuse([whyUnblockable(deployment, 'unblocked')].filter((one) => one !== undefined));
      await setBlock(deployment, false);
    }
    await strike(call, deployment.identity).catch(() => output.warn('a bookmark may still say that it is blocked.'));
    return wasBlocked;
  };
  const reporting = { log: output, progress: new Progress() };
  const wasBlocked = await retrying(lift, RETRY_MS, reporting, NEVER).finally(() => connection.close());
  if (values.dest !== undefined)
    output.warn("--dest is left as it is. To lift a block there, give the destination's address as --source.");
  printReport(call, true, { outcome: 'unblocked', wasBlocked: wasBlocked ?? null }, () => [
    wasBlocked === false ? `Writes on ${hosts} were not blocked.` : `Writes on ${hosts} are no longer blocked.`,
  ]);
  return 0;
}

/** A running mirror sees for itself. */
async function strike({ values, output }: Call, identity: Identity): Promise<void> {
  const saved = await readSaved(values);
  if (!saved) output.info('no bookmark was found. To call off an interrupted commit, give its --bookmarkFile too.');
  if (saved?.isRunning && saved.state.control?.state === 'COMMITTING')
    output.warn('a running mirror is still committing, and that is not called off: see mirror status.');
  if (!saved?.state.control || saved.isRunning) return;
  const store = await openStore({
    bookmark: values.bookmarkFile ?? 'mirror.bookmark',
    stallTimeoutMS: values.stallTimeout ?? 60_000,
  });
  try {
    const state = await readState(store);
    if (!state?.control) return;
    const { control } = state;
    const lifted = SIDES.filter((side) => isSameIdentity(state[side], identity));
    control.blocked = control.blocked.filter((side) => !lifted.includes(side));
    // The source is being taken back, so a restart must not block it again.
    const callsOff = lifted.includes('source') && control.state === 'COMMITTING';
    if (callsOff) Object.assign(control, { state: 'RUNNING', commit: undefined });
    await store.write(formatState(state));
    if (callsOff) output.info('the commit is called off: the same line goes on mirroring.');
    else if (lifted.includes('source') && control.state === 'COMMITTED')
      output.warn('the commit is over, so what is written there from now on does not reach the destination.');
  } finally {
    await store.close();
  }
}
