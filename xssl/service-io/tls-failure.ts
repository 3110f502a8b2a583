import { printable } from '../json/text.ts'

/** The codes with which Node and Bun report a certificate that leads to no known root. */
const UNKNOWN_ROOT = /^(DEPTH_ZERO_SELF_SIGNED_CERT|SELF_SIGNED_CERT_IN_CHAIN|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF))/
/** Their other codes for a bad certificate, and those for a failed handshake. */
const OTHER = /^(CERT_|ERR_TLS_|ERR_SSL_|EPROTO$|INVALID_(CA|PURPOSE)$|PATH_LENGTH_EXCEEDED$|HOSTNAME_MISMATCH$)/

/** Sentences that say why TLS failed, or nothing for any other error. Browsers and Workers do not tell. */
export function tlsFailure(error: unknown): string | undefined {
  // `fetch` gives the system's error as the cause of its own.
  for (const each of [error, Object(error).cause]) {
    const { name, code, message } = Object(each)
    // Our own codes begin with CERT_ too, and are about other certificates.
    if (name === 'XttpsError' || typeof code !== 'string') continue
    const reason = printable(String(message).trim().slice(0, 200))
    if (UNKNOWN_ROOT.test(code))
      return `TLS failed: ${reason}. If its root is private, name that in NODE_EXTRA_CA_CERTS.`
    if (OTHER.test(code)) return `TLS failed: ${reason}.`
  }
  return undefined
}
