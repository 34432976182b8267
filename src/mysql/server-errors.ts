/** What a server's error means. Its text may quote a row's values, so only names are taken from that. */
import { ExitCode, MirrorError, messageOf, systemCodeOf, TransientError } from '../common/errors.js';
import type { Refusal } from '../jobs/contracts.js';
import type { Address } from './address.js';
import { ADD_TLS, tlsRemedyOf } from './tls.js';

const DUPLICATE = new Set([1022, 1062, 1586]);
const NO_PARENT = new Set([1216, 1452]);
const HAS_CHILDREN = new Set([1217, 1451]);
const FAILED_CHECK = new Set([3819, 4025]);
/** Beside the SQLSTATE classes for data, constraints and a trigger's SIGNAL. */
const BAD_ROW = new Set([1118, 1265, 1364, 1366, 1526, 1644, 3157]);
const NO_ACCESS = new Set([1044, 1045, 1049, 1130, 1142, 1143, 1251, 1698, 1820, 3118, 3159, 4151]);
/** MariaDB answers a login without the TLS that it requires as it does a wrong password. */
const MAY_NEED_TLS = new Set([1045, 1698, 3159]);
const ALTERED = new Set([1054, 1146, 1412, 1615]);
/** Too many connections or statements, a shutdown, a lock, a deadlock, a kill, a failover, a timeout. */
const PASSING = new Set([
  1020, 1040, 1047, 1053, 1158, 1159, 1160, 1161, 1203, 1205, 1213, 1226, 1290, 1317, 1461, 1836, 1927, 1969, 3024,
  4031,
]);

interface ServerError extends Error {
  readonly errno: number;
  readonly sqlState: string;
}

/** The server turned down one statement for its rows, and the transaction goes on. */
export class RefusedRows extends Error {
  constructor(readonly refusal: Refusal) {
    super(refusal.message);
  }
}

export class AlteredTable extends TransientError {}

const isFromServer = (error: unknown): error is ServerError =>
  error instanceof Error && 'sqlState' in error && 'errno' in error && typeof error.errno === 'number';

function refusalOf({ errno, sqlState, message }: ServerError): Refusal | undefined {
  const named = (pattern: RegExp) => pattern.exec(message)?.[1] ?? 'of the table';
  const constraint = () => named(/constraint [`'](.+?)[`'] (?:FOREIGN|failed|is violated)/i);
  if (DUPLICATE.has(errno)) {
    const key = named(/ for key '([^']*)'$/);
    const isPrimary = /(^|\.)PRIMARY$/.test(key);
    const cause = isPrimary
      ? "a primary key that the table does not tell from its own, as by the column's collation"
      : `its value of the unique key ${key}`;
    return { message: `another row has ${cause}`, isConflict: true };
  }
  if (NO_PARENT.has(errno))
    return { message: `its parent by the foreign key ${constraint()} is missing`, isConflict: true };
  if (HAS_CHILDREN.has(errno))
    return { message: `rows still refer to it by the foreign key ${constraint()}`, isConflict: true };
  if (FAILED_CHECK.has(errno)) return { message: `it fails the check ${constraint()}`, isConflict: false };
  if (!BAD_ROW.has(errno) && !/^(22|23|45)/.test(sqlState)) return undefined;
  if (errno === 1644) return { message: `a trigger refuses it (SQLSTATE ${sqlState})`, isConflict: false };
  const column = /[`']([^`']+)[`'] at row \d+$/.exec(message)?.[1];
  return { message: `MySQL refuses ${column ? `its ${column}` : 'it'} (error ${errno})`, isConflict: false };
}

/** Without `mayPass`, a server that does not answer is a refusal. */
export function explained(error: unknown, { name, tls }: Address, mayPass: boolean): Error {
  const cause = `MySQL at ${name}: ${messageOf(error) || systemCodeOf(error)}`;
  if (!isFromServer(error) || PASSING.has(error.errno)) {
    const isLasting = /^(HANDSHAKE_|AUTH_|PUBLIC_KEY_)/.test(systemCodeOf(error) ?? '') && !/ECONN|socket/i.test(cause);
    if (mayPass && !isLasting) return new TransientError(cause);
    const remedy = tlsRemedyOf(error) ?? 'Check the address and its TLS options, and that the server is running.';
    return new MirrorError(`cannot connect to ${cause}`, remedy, ExitCode.refused);
  }
  const refusal = refusalOf(error);
  if (refusal) return new RefusedRows(refusal);
  if (ALTERED.has(error.errno)) return new AlteredTable(cause);
  if (!NO_ACCESS.has(error.errno))
    return new MirrorError(cause, 'Mend that on the server, and run the job again: it resumes.');
  const remedy =
    "Check the address's user, password and database. The user needs SELECT, INSERT, UPDATE and DELETE on the tables.";
  const hint = !tls && MAY_NEED_TLS.has(error.errno) ? `\nIf the server or the user requires TLS, ${ADD_TLS}.` : '';
  return new MirrorError(cause, remedy + hint, ExitCode.refused);
}
