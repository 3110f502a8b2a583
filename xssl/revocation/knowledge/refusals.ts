import { XttpsError } from '../../../crypto-core/error.ts'
import { printable } from '../../json/text.ts'
import type { PathEntry } from '../../path/condition.ts'
import type { RevocationEntry } from '../documents/types.ts'

function nameOf(link: PathEntry): string {
  const what = link.kind === 'endorsement' ? 'endorsement' : 'certificate'
  return `${what} of "${printable(link.subject)}" (serial ${link.serial})`
}

export function revoked(link: PathEntry, entry: RevocationEntry): XttpsError {
  const remedy = entry.identity_hash === undefined ? 'a new one' : 'a new one, for a new key'
  const message = `The ${nameOf(link)} was revoked at ${entry.time} (${entry.reason}). Its holder needs ${remedy}.`
  return new XttpsError('CERT_REVOKED', message)
}

export function unavailable(link: PathEntry, cause: unknown): XttpsError {
  const why = cause instanceof XttpsError ? ` ${cause.message}` : ''
  const message =
    `There is no fresh evidence that the ${nameOf(link)} is not revoked.${why} ` +
    `Run the issuer's service (\`xssl serve\`) at ${printable(link.url ?? '')}, or give its list, or set softFail.`
  return new XttpsError('REVOCATION_UNAVAILABLE', message, { cause })
}
