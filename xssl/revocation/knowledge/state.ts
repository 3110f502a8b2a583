import { utf8 } from '../../../crypto-core/bytes.ts'
import { createSha256 } from '../../../crypto-core/digest.ts'
import { toHex } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { arrayText, joinText, parseLargeJson } from '../../json/large.ts'
import { assertShape } from '../../json/shape.ts'
import { batchesOf, type Steps } from '../../runtime/steps.ts'
import { validate } from '../../schemas/generated/revocation-state.ts'
import { inCanonicalOrder } from '../documents/entries.ts'
import { MAX_STATE_BYTES } from '../limits.ts'
import type { SavedRevocations } from './revocations-by-signer.ts'

/** By the identity hash of each issuer. */
export type SavedIssuers = Readonly<Record<string, readonly SavedRevocations[]>>

interface StateDocument {
  /** Shows damage that leaves the JSON whole, such as a changed digit. It is no defence against whoever can write. */
  readonly checksum: string
  readonly issuers: SavedIssuers
}

const REMEDY = 'Restore it from a backup, or remove it to start with no memory of revocations.'

/** The canonical JSON of `issuers` (RFC 8785), in pieces. */
function* canonicalText(issuers: SavedIssuers): Generator<string> {
  yield '{'
  for (const [position, issuer] of Object.keys(issuers).sort().entries()) {
    yield `${position > 0 ? ',' : ''}${JSON.stringify(issuer)}:[`
    for (const [index, { entries, number, signed_at, signer: name }] of (issuers[issuer] ?? []).entries()) {
      const signer = name && { identity_hash: name.identity_hash, serial: name.serial, valid_from: name.valid_from }
      yield `${index > 0 ? ',' : ''}{"entries":`
      yield* arrayText(entries, inCanonicalOrder)
      yield `,${JSON.stringify({ number, signed_at, signer }).slice(1)}`
    }
    yield ']'
  }
  yield '}'
}

function* canonicalForm(issuers: SavedIssuers): Steps<{ parts: Uint8Array[]; checksum: string }> {
  const hash = createSha256()
  const parts: Uint8Array[] = []
  for (const text of canonicalText(issuers)) {
    const part = utf8(text)
    hash.update(part)
    parts.push(part)
    yield
  }
  return { parts, checksum: toHex(hash.digest()) }
}

export function* encodeState(issuers: SavedIssuers): Steps<Uint8Array> {
  const { parts, checksum } = yield* canonicalForm(issuers)
  const head = `{"type":"revocation-state","version":1,"checksum":"${checksum}","issuers":`
  const bytes = yield* joinText([head, ...parts, '}\n'], MAX_STATE_BYTES)
  if (bytes) return bytes
  throw new XttpsError('LIMIT_EXCEEDED', `The revocation state would pass ${MAX_STATE_BYTES} bytes. Start a new one.`)
}

/** The schema judges each entry alone, so it is applied to the document with one batch of entries at a time. */
function* checkShape(value: object): Steps<StateDocument> {
  const check = (document: object): StateDocument => assertShape(validate, document, 'MALFORMED', 'Its form is wrong')
  const signers = Object.values((value as Partial<StateDocument>).issuers ?? {}).flat()
  const taken = signers.flatMap((saved) => (Array.isArray(saved?.entries) ? { saved, entries: saved.entries } : []))
  for (const { saved } of taken) Object.assign(saved, { entries: [] })
  const document = check(value)
  for (const { saved, entries } of taken) {
    for (const batch of batchesOf(entries)) {
      check({ ...document, issuers: { issuer: [{ ...saved, entries: batch }] } })
      yield
    }
    Object.assign(saved, { entries })
  }
  return document
}

/** Damage is an error, and never an empty state, which would forget every revocation. */
export function* parseState(bytes: Uint8Array): Steps<SavedIssuers> {
  try {
    const value = (yield* parseLargeJson(bytes, MAX_STATE_BYTES)) ?? {}
    const { type, version } = value as { type?: unknown; version?: unknown }
    if (type !== 'revocation-state') {
      throw new XttpsError('WRONG_FILE_KIND', 'This is not a revocation state. Name a file that only verifiers write.')
    }
    if (typeof version === 'number' && version > 1) {
      throw new XttpsError(
        'UNSUPPORTED',
        `The revocation state has version ${version}, and this release reads 1. Upgrade xttps.`,
      )
    }
    const { checksum, issuers } = yield* checkShape(value)
    const actual = yield* canonicalForm(issuers)
    if (checksum !== actual.checksum) throw new XttpsError('MALFORMED', 'It does not match its checksum.')
    return issuers
  } catch (cause) {
    if (!(cause instanceof XttpsError) || cause.code !== 'MALFORMED') throw cause
    throw new XttpsError('MALFORMED', `The revocation state is damaged. ${cause.message} ${REMEDY}`, { cause })
  }
}
