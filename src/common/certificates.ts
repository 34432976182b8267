/** What Node found wrong with a server's certificate, whichever driver passed that on. */
import { systemCodeOf } from './errors.js';

export type CertificateFault = 'for another host' | 'out of date' | 'not trusted';

/** MySQL's driver overwrites Node's code, so the text counts too. */
const SIGNS: readonly { fault: CertificateFault; code: RegExp; text: RegExp }[] = [
  { fault: 'for another host', code: /^ERR_TLS_CERT_ALTNAME_INVALID$/, text: /does not match certificate/ },
  {
    fault: 'out of date',
    code: /^CERT_(HAS_EXPIRED|NOT_YET_VALID)$/,
    text: /certificate (has expired|is not yet valid)/,
  },
  {
    fault: 'not trusted',
    // A code with ERR_ is about the handshake, or about the client's own certificate.
    code: /^(?!ERR_).*(CERT|SIGNATURE|INVALID_(CA|PURPOSE))/,
    text: /unable to (verify|get) .*certificate|self.signed certificate|certificate signature failure/,
  },
];

export function certificateFaultOf(error: unknown): CertificateFault | undefined {
  if (!(error instanceof Error)) return undefined;
  const sign = SIGNS.find(({ code, text }) => code.test(systemCodeOf(error) ?? '') || text.test(error.message));
  return sign?.fault ?? certificateFaultOf(error.cause);
}

/** `trust` says how this kind of address is given an authority. */
export const certificateRemedy = (fault: CertificateFault, trust: string) =>
  ({
    'for another host': 'Give the host by a name that the certificate has, or have one issued for this host.',
    'out of date': "Renew the server's certificate, or correct this machine's clock.",
    'not trusted': trust,
  })[fault];
