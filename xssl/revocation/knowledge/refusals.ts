import { XttpsError } from '../../../crypto-core/error.ts'
import { printable } from '../../json/text.ts'
import type { PathEntry } from '../../path/condition.ts'
import type { RevocationEntry } from '../documents/types.ts'

function nameOf(entry: PathEntry): string {
  const what = entry.kind === 'endorsement' ? 'endorsement' : 'certificate'
  return `${what} of "${printable(entry.subject)}" (serial ${entry.serial})`
}

export function revoked(entry: PathEntry, revocation: RevocationEntry): XttpsError {
  const remedy = revocation.identity_hash === undefined ? 'a new one' : 'a new one, for a new key'
  const message = `The ${nameOf(entry)} was revoked at ${revocation.time} (${revocation.reason}). Its holder needs ${remedy}.`
  return new XttpsError('CERT_REVOKED', message)
}

export function unavailable(entry: PathEntry, cause: unknown): XttpsError {
  const why = cause instanceof XttpsError ? ` ${cause.message}` : ''
  const message =
    `There is no fresh evidence that the ${nameOf(entry)} is not revoked.${why} ` +
    `Run the issuer's service (\`xssl serve\`) at ${printable(entry.url ?? '')}, or give its list, or set softFail.`
  return new XttpsError('REVOCATION_UNAVAILABLE', message, { cause })
}
