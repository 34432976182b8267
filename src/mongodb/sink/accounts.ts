/** `--users`: users with their passwords, and roles. */
import { documentAt, field, items, stringAt, uuidAt } from '../../bson/reader.js';
import type { Fields } from '../../bson/writer.js';
import type { Account } from '../../engine/changes.js';
import type { AccountSink } from '../../engine/contracts.js';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import type { Deployment } from '../deployment.js';
import { Code, hasCode, ignoring, refusalsIn, ServerError } from '../errors.js';
import type { Target } from './target.js';

const nameOfAccount = (document: Buffer) => stringAt(document, '_id') ?? '';

const ownAccounts = ({ privileges }: Deployment, type: Account['type']) =>
  type === 'user' ? privileges.users : privileges.roles;

/** A user that was mirrored has the source's `userId`. A role has no such mark. */
export async function namesakes(
  deployment: Deployment,
  type: Account['type'],
  documents: readonly Buffer[],
): Promise<string[]> {
  const ids = new Map(documents.map((document) => [nameOfAccount(document), uuidAt(document, 'userId')]));
  for (const name of ownAccounts(deployment, type)) ids.delete(name);
  if (ids.size === 0) return [];
  const asked = [...ids.keys()].map((name) => ({ [type]: nameOf(name), db: databaseOf(name) }));
  const reply = await deployment.connection
    .command('admin', { [`${type}sInfo`]: asked })
    .catch(ignoring(Code.Unauthorized));
  return items(reply && documentAt(reply, `${type}s`)).flatMap((found) => {
    const name = `${stringAt(found, 'db')}.${stringAt(found, type)}`;
    return type === 'role' || uuidAt(found, 'userId') !== ids.get(name) ? name : [];
  });
}

export class Accounts implements AccountSink {
  constructor(private readonly target: Target) {}

  async put(type: Account['type'], all: readonly Buffer[]): Promise<void> {
    const documents = all.filter((document) => !this.isOwn({ type, name: nameOfAccount(document) }));
    if (type === 'role') return this.putRoles(documents);
    // No command takes a password's hashes, but the restore role may write the stored user, which the server then reloads.
    for (const user of documents) {
      await this.writeUsers({
        update: 'system.users',
        updates: [{ q: { _id: nameOfAccount(user) }, u: user, upsert: true }],
      });
    }
  }

  async drop(account: Account): Promise<void> {
    const { type, name } = account;
    if (this.isOwn(account)) return;
    if (type === 'user') return this.writeUsers({ delete: 'system.users', deletes: [{ q: { _id: name }, limit: 1 }] });
    await this.target.change(databaseOf(name), { dropRole: nameOf(name) }).catch(ignoring(Code.RoleNotFound));
  }

  /** Roles refer to each other, so all exist before any is filled in. */
  private async putRoles(roles: readonly Buffer[]): Promise<void> {
    const run = (command: string, role: Buffer, fields: Fields) =>
      this.target.changeCollection(command, nameOfAccount(role), fields);
    for (const role of roles)
      await run('createRole', role, { privileges: [], roles: [] }).catch(ignoring(Code.RoleExists));
    const fill = (role: Buffer) =>
      run('updateRole', role, {
        privileges: field(role, 'privileges'),
        roles: field(role, 'roles'),
        authenticationRestrictions: field(role, 'authenticationRestrictions') ?? [],
      });
    // An inheritance that was turned around is a cycle until both of its ends are updated.
    const later: Buffer[] = [];
    for (const role of roles) {
      await fill(role).catch((error: unknown) =>
        hasCode(error, Code.InvalidRoleModification) ? later.push(role) : Promise.reject(error),
      );
    }
    for (const role of later) await fill(role);
  }

  private async writeUsers(command: Fields): Promise<void> {
    const [refusal] = refusalsIn(await this.target.change('admin', command), 'destination');
    if (refusal) throw new ServerError('destination', 'a user', refusal.code, refusal.message);
  }

  private isOwn({ type, name }: Account): boolean {
    const isOwn = ownAccounts(this.target.deployment, type).includes(name);
    if (isOwn)
      this.target.log.warn(`the ${type} ${name} is not mirrored: mirror's own login on the destination depends on it.`);
    return isOwn;
  }
}
