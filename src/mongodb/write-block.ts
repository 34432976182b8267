/** `setUserWriteBlockMode`: cluster-wide, replicated, and in force until it is lifted. */
import { documentAt, numberAt } from '../bson/reader.js';
import type { Blocker } from '../engine/contracts.js';
import { BRIEF_STATUS, type Deployment, describeVersion, isAtLeast, supports } from './deployment.js';
import { noneIfRefused } from './errors.js';

/** The command waits for open transactions, and all reads queue behind it meanwhile. So it waits in short turns. */
const TURN_MS = 2000;
/** A mongos refuses the claim on some other commands, `createIndexes` among them. */
const ROUTED_CLAIMS = new Set([
  'insert',
  'update',
  'delete',
  'create',
  'collMod',
  'drop',
  'dropIndexes',
  'dropDatabase',
  'renameCollection',
  'shardCollection',
]);
const MODES = new Map([
  [1, false],
  [2, true],
]);

export function whyUnblockable(deployment: Deployment, act = 'blocked'): Blocker | undefined {
  const { connection, privileges, isReplicated } = deployment;
  const cannot = `writes on the ${connection.side} cannot be ${act}`;
  const instead = 'Stop its writers yourself, and do without the block.';
  if (!isReplicated) return { cause: `${cannot}: it is a standalone server.`, remedy: instead };
  if (!supports(deployment, 6))
    return { cause: `${cannot}: that needs MongoDB 6.0, and it runs ${describeVersion(deployment)}.`, remedy: instead };
  if (privileges.allow('setUserWriteBlockMode')) return undefined;
  return {
    cause: `${cannot}: its user (${privileges.users.join(', ')}) lacks the privilege setUserWriteBlockMode.`,
    remedy: `Grant it the role ${connection.side === 'source' ? 'backup' : 'restore'} on admin.`,
  };
}

export function whyNoBypass({ connection, privileges }: Deployment): Blocker | undefined {
  if (privileges.allow('bypassWriteBlockingMode')) return undefined;
  return {
    cause: `the ${connection.side}'s user (${privileges.users.join(', ')}) could not write through a block there.`,
    remedy: 'Grant it the role restore on admin, or do without the block (mirror unblock lifts one).',
  };
}

export function whyNoBuilds({ connection, privileges, isSharded }: Deployment): Blocker | undefined {
  if (!isSharded || privileges.areChecked) return undefined;
  return {
    cause: `no index could be built through a block on the ${connection.side}, a sharded cluster without access control.`,
    remedy: 'Do without the block: --enableUserWriteBlocking none.',
  };
}

/** 6.0 drops temporary collections at an election as a user would, and aborts at the block. So does every restart. */
export const crashesOnScratch = (deployment: Deployment) => !isAtLeast(deployment, 7);

/** Lets this connection write through a block. With access control, the login's roles decide that. */
export function bypassBlocks({
  connection,
  privileges,
  isSharded,
}: Pick<Deployment, 'connection' | 'privileges' | 'isSharded'>): void {
  connection.claimsBypass = (command) => !privileges.areChecked && (!isSharded || ROUTED_CLAIMS.has(command));
}

/** Once a block resolves, no write that it stops is still under way. */
export async function setBlock({ connection }: Deployment, isOn: boolean): Promise<void> {
  await connection.command('admin', { setUserWriteBlockMode: 1, global: isOn, maxTimeMS: TURN_MS });
}

/** Nothing from a mongos, or if the user may not ask, or the member does not know yet. */
export async function isBlocked(deployment: Deployment): Promise<boolean | undefined> {
  if (!deployment.isReplicated || !supports(deployment, 6)) return false;
  if (deployment.isSharded || !deployment.privileges.allow('serverStatus')) return undefined;
  const [status] = await deployment.connection.command('admin', BRIEF_STATUS).then((reply) => [reply], noneIfRefused);
  return status && MODES.get(numberAt(documentAt(status, 'repl') ?? status, 'userWriteBlockMode') ?? 0);
}
