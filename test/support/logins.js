import { MongoClient } from 'mongodb';

export const PASSWORD = 'correct-horse-battery';

/** For `testOnOwnServers`. The two root users have different names, so that `--users` replaces neither. */
export const SECURED = {
  source: { auth: { username: 'source-root', password: 'source-root-password' } },
  dest: { auth: { username: 'dest-root', password: 'dest-root-password' } },
};

/** Creates the user `mirror` with these roles, and returns its URI. */
export async function loginWith(deployment, ...roles) {
  await deployment.admin({ createUser: 'mirror', pwd: PASSWORD, roles });
  return Object.assign(new URL(deployment.uri), { username: 'mirror', password: PASSWORD }).href;
}

/** Logs in as `database.user`, and resolves to its sorted `database.role` names, or to null if it is turned away. */
export async function rolesOf(deployment, login, password) {
  const [authSource, username] = login.split('.');
  const client = new MongoClient(deployment.uri, { auth: { username, password }, authSource });
  try {
    const { authInfo } = await client.db('admin').command({ connectionStatus: 1 });
    return authInfo.authenticatedUserRoles.map(({ db, role }) => `${db}.${role}`).sort();
  } catch (error) {
    if (error.codeName === 'AuthenticationFailed') return null;
    throw error;
  } finally {
    await client.close();
  }
}
