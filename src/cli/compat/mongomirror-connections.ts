/** mongomirror's flags for TLS, logins, reads and compression, as options of the two connection strings. */
import { accessSync, constants } from 'node:fs';
import { messageOf, usageError } from '../../common/errors.js';
import { installLine } from '../../common/install-line.js';
import type { UriOption } from '../../mongodb/connect.js';
import { missingPackage } from '../../mongodb/optional-packages.js';
import type { Given } from './aliases.js';
import type { Line } from './line.js';
import { readPreferenceOptions } from './read-preference.js';

const FILES = { sslCAFile: 'tlsCAFile', sslCRLFile: 'tlsCRLFile', sslPEMKeyFile: 'tlsCertificateKeyFile' } as const;
/** Its manual has each of the three skip every check. */
const INSECURE = ['tlsInsecure', 'sslAllowInvalidCertificates', 'sslAllowInvalidHostnames'] as const;
const COMPRESSORS = ['snappy', 'zstd', 'zlib'];
const WITHOUT_PASSWORD = ['MONGODB-X509', 'GSSAPI'];

const option = (name: string, value: string | false | undefined): UriOption[] => (value ? [[name, value]] : []);

export function translateConnections(line: Line): void {
  const { values, source, destination } = line;
  const isHost = values.host !== undefined && values.host === values.source;
  const isDestination = values.destination !== undefined && values.destination === values.dest;
  if (isHost) requirePassword(values, 'username', 'password', values.authenticationMechanism);
  if (isDestination)
    requirePassword(values, 'destinationUsername', 'destinationPassword', values.destinationAuthenticationMechanism);

  const compressors = option('compressors', usableCompressors(line));
  source.options = [
    ...sourceTls(line),
    ...sourceLogin(line),
    ...(values.readPreference ? readPreferenceOptions(values.readPreference) : []),
    ...option('directConnection', isHost && !/[/,]/.test(values.host ?? '') && 'true'),
    ...compressors,
  ];
  const isTls = isDestination && !values.destinationNoSSL && !/[?&](tls|ssl)=/i.test(values.dest ?? '');
  destination.options = [
    ...option('tls', values.destinationNoSSL ? 'false' : isTls && 'true'),
    ...mechanismOption('destinationAuthenticationMechanism', values),
    ...compressors,
  ];
  if (isHost) source.advice = 'With --host, TLS is off without --ssl, and --sslCAFile names the authority to trust.';
  if (isTls) {
    destination.advice =
      '--destination means TLS: add --destinationNoSSL for a server without it, or name its authority in NODE_EXTRA_CA_CERTS.';
  }
}

function requirePassword(
  values: Given,
  user: 'username' | 'destinationUsername',
  password: 'password' | 'destinationPassword',
  mechanism = '',
): void {
  const isInUri = (user === 'username' ? values.source : values.dest)?.includes('@');
  if (!values[user] || values[password] || isInUri || WITHOUT_PASSWORD.includes(mechanism)) return;
  throw usageError(
    `--${user} is given without a password.`,
    `Add --${password}, or "${password}: …" in a --config file.`,
  );
}

function sourceTls({ values, notes }: Line): UriOption[] {
  const options: UriOption[] = [];
  for (const flag of Object.keys(FILES) as (keyof typeof FILES)[]) {
    const path = values[flag];
    if (path === undefined) continue;
    try {
      accessSync(path, constants.R_OK);
    } catch (error) {
      throw usageError(`the file of --${flag} cannot be read: ${messageOf(error)}`, 'Check the path.');
    }
    options.push([FILES[flag], path]);
  }
  options.push(...option('tlsCertificateKeyFilePassword', values.sslPEMKeyPassword));
  const insecure = INSECURE.find((flag) => values[flag]);
  if (insecure) {
    options.push(['tlsInsecure', 'true']);
    notes.push(['warn', `--${insecure} skips every check of the source's certificate.`]);
  }
  // A config file may hold the key's password for lines that use no key.
  const isImplied = options.some(([name]) => name !== 'tlsCertificateKeyFilePassword');
  return [...option('tls', (values.ssl || isImplied) && 'true'), ...options];
}

function sourceLogin({ values, source }: Line): UriOption[] {
  const { authenticationMechanism = '', awsSessionToken, gssapiServiceName, gssapiHostName } = values;
  const belongs = (flag: keyof Given, ...mechanisms: string[]) => {
    if (values[flag] === undefined || mechanisms.includes(authenticationMechanism)) return;
    throw usageError(`--${flag} is for another kind of login.`, `Add --authenticationMechanism ${mechanisms[0]}.`);
  };
  belongs('awsSessionToken', 'MONGODB-IAM', 'MONGODB-AWS');
  belongs('gssapiServiceName', 'GSSAPI');
  belongs('gssapiHostName', 'GSSAPI');
  if (awsSessionToken && !values.username)
    throw usageError('--awsSessionToken needs the key that it belongs to.', 'Add --username and --password.');
  source.awsSessionToken = awsSessionToken;
  const properties = [...option('SERVICE_NAME', gssapiServiceName), ...option('SERVICE_HOST', gssapiHostName)];
  return [
    ...mechanismOption('authenticationMechanism', values),
    ...option('authMechanismProperties', properties.map((property) => property.join(':')).join(',')),
  ];
}

function mechanismOption(flag: 'authenticationMechanism' | 'destinationAuthenticationMechanism', values: Given) {
  const mechanism = values[flag];
  if (mechanism === 'MONGODB-CR') {
    throw usageError(
      `--${flag} MONGODB-CR cannot work: servers have not had it since 4.0.`,
      'Leave the flag out, and SCRAM is used.',
    );
  }
  return option('authMechanism', mechanism === 'MONGODB-IAM' ? 'MONGODB-AWS' : mechanism);
}

/** The driver would offer one that it cannot load, and fail once the server had chosen it. */
function usableCompressors({ values, notes }: Line): string | undefined {
  if (values.compressors === undefined || values.compressors === 'none') return values.compressors;
  const names = values.compressors.split(',').map((name) => name.trim());
  if (!names.every((name) => COMPRESSORS.includes(name)))
    throw usageError(`--compressors must be none, or some of ${COMPRESSORS.join(',')}.`, 'Correct it.');
  const usable = names.filter((name) => {
    const missing = missingPackage(name);
    if (missing) notes.push(['warn', `${name} is not used for want of its package. ${installLine(missing)}`]);
    return !missing;
  });
  return usable.join(',') || 'none';
}
