import { utf8 } from '../../../crypto-core/bytes.ts'
import { sha256 } from '../../../crypto-core/digest.ts'
import { toHex } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { canonicalize } from '../../json/canonical.ts'
import { parseJson } from '../../json/parse.ts'
import { assertShape } from '../../json/shape.ts'
import { validate } from '../../schemas/generated/revocation-state.ts'
import { MAX_STATE_BYTES } from '../limits.ts'
import type { SavedRevocations } from './revocations-by-signer.ts'

/** By the identity hash of each issuer. */
export type SavedIssuers = Readonly<Record<string, readonly SavedRevocations[]>>

const REMEDY = 'Restore it from a backup, or remove it to start with no memory of revocations.'

/** Shows damage that leaves the JSON whole, such as a changed digit. It is no defence against whoever can write. */
function checksumOf(issuers: SavedIssuers): string {
  return toHex(sha256(canonicalize(issuers)))
}

export function encodeState(issuers: SavedIssuers): Uint8Array {
  const document = { type: 'revocation-state', version: 1, checksum: checksumOf(issuers), issuers }
  const bytes = utf8(`${JSON.stringify(document)}\n`)
  if (bytes.length <= MAX_STATE_BYTES) return bytes
  throw new XttpsError('LIMIT_EXCEEDED', `The revocation state would pass ${MAX_STATE_BYTES} bytes. Start a new one.`)
}

/** Damage is an error, and never an empty state, which would forget every revocation. */
export function parseState(bytes: Uint8Array): SavedIssuers {
  try {
    const value = parseJson(bytes, { maxBytes: MAX_STATE_BYTES })
    const { type, version } = (value ?? {}) as { type?: unknown; version?: unknown }
    if (type !== 'revocation-state') {
      throw new XttpsError('WRONG_FILE_KIND', 'This is not a revocation state. Name a file that only verifiers write.')
    }
    if (typeof version === 'number' && version > 1) {
      throw new XttpsError(
        'UNSUPPORTED',
        `The revocation state has version ${version}, and this release reads 1. Upgrade xttps.`,
      )
    }
    const { checksum, issuers } = assertShape<{ checksum: string; issuers: SavedIssuers }>(
      validate,
      value,
      'MALFORMED',
      'Its form is wrong',
    )
    if (checksum !== checksumOf(issuers)) throw new XttpsError('MALFORMED', 'It does not match its checksum.')
    return issuers
  } catch (cause) {
    if (!(cause instanceof XttpsError) || cause.code !== 'MALFORMED') throw cause
    throw new XttpsError('MALFORMED', `The revocation state is damaged. ${cause.message} ${REMEDY}`, { cause })
  }
}
