/** What cannot be tried here: these lines are translated and handed to the driver, which never connects. */
import { MongoClient } from 'mongodb';
import { expect, test } from 'vitest';
import { parseArguments } from '../../src/cli/arguments.js';
import { translate, withTranslated } from '../../src/cli/compat/translate.js';
import { installLine } from '../../src/common/install-line.js';
import { clientSettings } from '../../src/mongodb/connect.js';
import { missingPackage } from '../../src/mongodb/optional-packages.js';
import { settingsOf } from '../../src/settings/settings.js';

function lineOf(...words) {
  const { command, flags } = parseArguments(words.flat());
  return translate(command, flags);
}

/** The driver's options for that side, from an address that has crossed to a thread. */
function driverOptions(side, ...words) {
  const line = lineOf('--host', 'rs0/a.invalid:1,b.invalid:2', '--destination', 'rs1/c.invalid:3', ...words);
  const address = withTranslated(settingsOf(line.command, line.values), line)[side];
  const { uri, options } = clientSettings(side, structuredClone(address), 1000);
  return new MongoClient(uri.toString(), options).options;
}

test('a Kerberos login reaches the driver with its service and host', () => {
  const { credentials } = driverOptions(
    'source',
    ['--username', 'user/admin@EXAMPLE.COM', '--authenticationDatabase', '$external'],
    ['--authenticationMechanism', 'GSSAPI', '--gssapiServiceName', 'db', '--gssapiHostName', 'kdc.invalid'],
  );
  expect({ ...credentials }).toMatchObject({
    username: 'user/admin@EXAMPLE.COM',
    mechanism: 'GSSAPI',
    source: '$external',
    mechanismProperties: { SERVICE_NAME: 'db', SERVICE_HOST: 'kdc.invalid' },
  });
});

test('an LDAP login reaches the driver, on its own side alone', () => {
  const words = ['--destinationUsername=u', '--destinationPassword=p@ss', '--destinationAuthenticationMechanism=PLAIN'];
  const { credentials, tls } = driverOptions('destination', words);
  expect({ ...credentials, tls }).toMatchObject({
    mechanism: 'PLAIN',
    source: '$external',
    password: 'p@ss',
    tls: true,
  });
  expect(driverOptions('source', words).credentials).toBeUndefined();
});

test('an AWS key reaches the driver through a provider, which is the only way that it takes one', async () => {
  const { credentials } = driverOptions(
    'source',
    ['--username', 'KEYID', '--password', 'se/cr+et', '--awsSessionToken', 'to,k:en'],
    ['--authenticationMechanism', 'MONGODB-IAM', '--authenticationDatabase', '$external'],
  );
  expect(credentials.mechanism).toBe('MONGODB-AWS');
  expect(await credentials.mechanismProperties.AWS_CREDENTIAL_PROVIDER()).toEqual({
    accessKeyId: 'KEYID',
    secretAccessKey: 'se/cr+et',
    sessionToken: 'to,k:en',
  });
});

test('a package that is missing is named with its install line, and its compressor is not offered', () => {
  expect(['GSSAPI', 'MONGODB-AWS', 'PLAIN'].map(missingPackage)).toEqual([
    'kerberos',
    '@aws-sdk/credential-providers',
    undefined,
  ]);
  expect(driverOptions('destination', '--compressors=snappy,zlib').compressors).toEqual(['zlib']);
  expect(lineOf('--compressors=snappy').notes).toEqual([['warn', expect.stringContaining(installLine('snappy'))]]);
});

test('a read preference is read as a name and as relaxed JSON', () => {
  const read = (text) => driverOptions('source', '--readPreference', text).readPreference;
  for (const text of ['secondary', '{mode:secondary}', `{"mode": 'secondary'}`])
    expect(read(text).mode).toBe('secondary');
  expect(read('{mode: "nearest", tagSets: [{dc: east, rack: 1}, {}], maxStalenessSeconds: 120}')).toMatchObject({
    mode: 'nearest',
    tags: [{ dc: 'east', rack: '1' }, {}],
    maxStalenessSeconds: 120,
  });
});

test('one host without a set is a direct connection, and --httpStatusPort alone is 8080', () => {
  expect(driverOptions('source').directConnection).toBe(false);
  expect(driverOptions('source', '--host', 'a.invalid:1').directConnection).toBe(true);
  expect(lineOf('--httpStatusPort', '--drop').values).toMatchObject({ httpStatusPort: 8080, drop: true });
});

test("mirror's own line is left as it is, whatever its values look like", () => {
  const line = lineOf('--source', 'a.invalid', '--dest', 'b.invalid', '--password', '-x', '--window', '2h');
  expect(line.values).toEqual({ source: 'a.invalid', dest: 'b.invalid', password: '-x', window: 7_200_000 });
  expect(line).toMatchObject({ command: 'run', notes: [], source: { options: [] }, destination: { options: [] } });
});
