import { afterAll, beforeAll } from 'vitest';
import { Deployment } from './deployment.js';
import { test } from './fixture.js';
import { startReplicaSet } from './servers.js';

/**
 * `test`, with the named sides replaced by replica sets that the file's tests share and that are empty at each start.
 *
 *     const test = testOnOwnServers({ source: { members: 3 } });
 */
export function testOnOwnServers(sides) {
  const sets = {};
  beforeAll(() =>
    Promise.all(
      Object.entries(sides).map(async ([name, options]) => {
        sets[name] = await startReplicaSet({ name, ...options });
      }),
    ),
  );
  afterAll(() => Promise.all(Object.values(sets).map((set) => set.stop())));

  const fixtures = Object.keys(sides).map((name) => [
    name,
    async ({ folder: _ }, use) => {
      await use(sets[name]);
      await reset(sets[name], sides[name].auth?.username);
    },
  ]);
  return test.extend(Object.fromEntries(fixtures));
}

/** Calls `action` with a direct connection to one member. */
export async function onMember(set, member, action) {
  const direct = new Deployment(set.directUri(member));
  try {
    return await action(direct);
  } finally {
    await direct.close();
  }
}

async function reset(set, rootUser) {
  await Promise.all(set.members.map((member) => member.pid || member.start()));
  for (const member of set.members) await onMember(set, member, turnOffFailPoints);
  await set.primary();
  await set.unblock();
  for (const { db, user } of await set.collection('admin.system.users').find().toArray()) {
    if (user !== rootUser) await set.db(db).command({ dropUser: user });
  }
  for (const { db, role } of await set.collection('admin.system.roles').find().toArray()) {
    await set.db(db).command({ dropRole: role });
  }
  for (const name of await set.databases()) await set.db(name).dropDatabase();
}

async function turnOffFailPoints(server) {
  for (const name of ['failCommand', 'stopReplProducer', 'hangDuringBatchInsert']) {
    await server.admin({ configureFailPoint: name, mode: 'off' });
  }
}
