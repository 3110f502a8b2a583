import { XttpsError } from '../../../crypto-core/error.ts'
import { detectKind } from '../../certificate/file-kind.ts'
import { parseTime } from '../../certificate/time.ts'
import type { Certificate } from '../../certificate/types.ts'
import type { Steps } from '../../runtime/steps.ts'
import { EntryChain } from './entries.ts'
import type { Evidence } from './evidence.ts'
import { evidenceOf } from './evidence.ts'
import { parseListOrDelta } from './read.ts'
import { checkSignature, invalidEvidence } from './signed.ts'
import type { RevocationDelta, RevocationEntry, RevocationList } from './types.ts'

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
 * const { number, entries } = verifyList(await readFile('root.crl.json'), root)
 */
export function verifyList(
  input: string | Uint8Array,
  issuer: Certificate,
  { now = Date.now(), allowExpired = false }: { now?: number | undefined; allowExpired?: boolean | undefined } = {},
): RevocationList {
  const list = readList(input)
  if (list.issuer !== issuer.identity_hash) throw invalidEvidence('comes from another issuer')
  checkList(list, allowExpired ? parseTime(list.this_update) : now)
  if (!allowExpired && now >= evidenceOf(list, now).until) throw invalidEvidence(`expired at ${list.next_update}`)
  return list
}

/** A list whose signature and entries have been checked. */
export interface CheckedList {
  readonly list: RevocationList
  readonly chain: EntryChain
  /** The entries that were not in the list that this one continues. */
  readonly added: readonly RevocationEntry[]
}

export function checkList(list: RevocationList, now: number): CheckedList {
  checkSignature(list, now)
  return matchingDigest({ list, chain: new EntryChain(list.entries), added: list.entries })
}

/** `checkList`, where the event loop must not wait for a long one. */
export function* checkListInSteps(list: RevocationList, now: number): Steps<CheckedList> {
  checkSignature(list, now)
  return matchingDigest({ list, chain: yield* EntryChain.inSteps(list.entries), added: list.entries })
}

/** The list that a delta leads to, or undefined where `base` is not the list that it continues. */
export function applyDelta(base: EntryChain, delta: RevocationDelta, now: number): CheckedList | undefined {
  checkSignature(delta, now)
  const { base: baseDigest, list_signature: signature, entries: added, ...head } = delta
  const kept = base.digest() === baseDigest ? base : base.withoutExpired(delta.expired_before)
  if (kept.digest() !== baseDigest) return undefined
  const chain = kept.append(added)
  const list: RevocationList = { ...head, type: 'revocation-list', signature, entries: chain.entries }
  checkSignature(list, now)
  return matchingDigest({ list, chain, added })
}

function matchingDigest(checked: CheckedList): CheckedList {
  if (checked.chain.digest() !== checked.list.digest) throw invalidEvidence('holds other entries than were signed')
  return checked
}

export interface HeldList {
  readonly list: RevocationList
  readonly chain: EntryChain
  readonly evidence: Evidence
}
