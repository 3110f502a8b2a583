import { XttpsError } from '../../crypto-core/error.ts'
import { detectKind } from '../certificate/file-kind.ts'
import type { Certificate } from '../certificate/types.ts'
import { EntryChain } from './entries.ts'
import { evidenceOf } from './evidence.ts'
import { parseListOrDelta } from './read.ts'
import { checkSignature, invalidEvidence } from './signed.ts'
import { parseTime } from '../certificate/time.ts'
import type { RevocationDelta, RevocationList } from './types.ts'

/** Reads an exported list without verifying it, to learn whose it claims to be. */
export function readList(input: string | Uint8Array): RevocationList {
  let list: RevocationList | RevocationDelta
  try {
    list = parseListOrDelta(input)
  } catch (error) {
    const kind = detectKind(input)
    if (kind === 'unknown' || kind === 'revocation-list') throw error
    throw wrongKind(kind)
  }
  if (list.type !== 'revocation-list') throw wrongKind(list.type)
  return list
}

function wrongKind(kind: string): XttpsError {
  return new XttpsError('WRONG_FILE_KIND', `This is not a revocation list (found: ${kind}). \`xssl crl\` exports one.`)
}

/**
 * Reads a list and verifies that `issuer`, or a status signer of it, signed exactly these entries.
 *
 * @example
 * const { number, entries } = verifyList(await readFile('root.crl.json'), root, { now: Date.now() })
 */
export function verifyList(
  input: string | Uint8Array,
  issuer: Certificate,
  { now, allowExpired = false }: { now: number; allowExpired?: boolean },
): RevocationList {
  const list = readList(input)
  if (list.issuer !== issuer.identity_hash) throw invalidEvidence('comes from another issuer')
  checkSignature(list, allowExpired ? parseTime(list.this_update) : now)
  chainOf(list)
  if (!allowExpired && now >= evidenceOf(list, now).until) throw invalidEvidence(`expired at ${list.next_update}`)
  return list
}

/** The entries of a list, checked against its signed digest. */
export function chainOf(list: RevocationList): EntryChain {
  return matchingDigest(new EntryChain(list.entries), list)
}

/** The entries after a delta, or undefined where `base` is not the list that the delta continues. */
export function applyDelta(base: EntryChain, delta: RevocationDelta): EntryChain | undefined {
  const kept = base.digest() === delta.base ? base : base.withoutExpired(delta.expired_before)
  return kept.digest() === delta.base ? matchingDigest(kept.append(delta.entries), delta) : undefined
}

function matchingDigest(chain: EntryChain, signed: RevocationList | RevocationDelta): EntryChain {
  if (chain.digest() !== signed.digest) throw invalidEvidence('holds other entries than were signed')
  return chain
}
