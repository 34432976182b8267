/** The TLS options of an address, and what to do about a handshake that fails. */
import { readFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import { certificateFaultOf, certificateRemedy } from '../common/certificates.js';
import { ExitCode, MirrorError, systemCodeOf, usageError } from '../common/errors.js';

export const ADD_TLS = 'add ?tls=true to the address, or ?tlsCAFile=PATH for a private authority';

/** The certificates in a `tlsCAFile`. */
export async function readAuthority(given: string): Promise<string> {
  const path = resolve(given);
  const text = await readFile(path, 'utf8').catch((error: unknown) => {
    throw usageError(
      `the tlsCAFile of a MySQL address, ${path}, cannot be read (${systemCodeOf(error)}).`,
      'Correct its path. A relative one starts at the current folder, and a + or an & in it has to be percent-encoded.',
    );
  });
  // Node passes over what is no certificate, and takes an empty file to mean its own authorities.
  if (/-----BEGIN (TRUSTED |X509 )?CERTIFICATE-----/.test(text)) return text;
  throw new MirrorError(
    `the tlsCAFile of a MySQL address, ${path}, has no certificate in PEM format.`,
    "Give the file of the authority that signed the server's certificate. openssl x509 -inform der converts a binary one.",
    ExitCode.refused,
  );
}

/** Nothing if it is no failure of TLS. */
export function tlsRemedyOf(error: unknown): string | undefined {
  if (systemCodeOf(error) === 'HANDSHAKE_NO_SSL_SUPPORT')
    return 'The address asks for TLS. Enable that on the server, or leave tls and tlsCAFile out to connect unencrypted.';
  const fault = certificateFaultOf(error);
  const trust = 'Give the authority that signed it, and any between the two, in ?tlsCAFile=PATH.';
  return fault && `The server's certificate is ${fault}. ${certificateRemedy(fault, trust)}`;
}
