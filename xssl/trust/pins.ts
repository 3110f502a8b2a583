import { XttpsError } from '../../crypto-core/error.ts'
import { normalizeDigest, normalizeHost } from '../certificate/names.ts'
import { quote } from '../json/text.ts'
import { allOf, type Check, check } from '../path/condition.ts'
import { readAtOnce, writtenInTime } from '../runtime/callbacks.ts'
import type { Case, KnownPeers, Outcome, Pin, PinsRule } from './policy.ts'
import { spellingsOf, trimName } from './spellings.ts'
import { NOTHING, onlyHosts } from './vouched-claims.ts'

/** On record for a name that another rule has accepted. It is the hash of no key, so first use never admits that name. */
const RESERVED = '0000000000000000000000000000000000000000000000000000000000000000'

function hostOf({ name }: Case): string | undefined {
  try {
    return name === undefined ? undefined : normalizeHost(name)
  } catch {
    // No certificate names such a host, so the chain fails on its name.
    return name
  }
}

function applyPin({ subject, hosts, roles }: Pin, input: Case): Outcome {
  const { leaf, claimed } = input
  const host = hostOf(input)
  const checks: Check[] = []
  if (subject !== undefined) {
    const message = (): string => `The key is pinned for ${quote(subject)}, not ${quote(leaf.subject)}. Check the pin.`
    checks.push(
      check(`pinned for ${quote(subject)}`, spellingsOf([subject]).includes(leaf.subject), 'CERT_UNTRUSTED', message),
    )
  }
  if (hosts && host !== undefined) {
    const message = (): string => `The key of ${quote(leaf.subject)} is not pinned for ${quote(host)}. Check the pin.`
    checks.push(check(`pinned for ${quote(host)}`, hosts.includes(host), 'CERT_NAME_MISMATCH', message))
  }
  const vouched = {
    subject: subject !== undefined,
    ...onlyHosts(claimed, hosts ?? []),
    roles: claimed.roles.filter((role) => roles.includes(role)),
    metadata: false,
  }
  return { condition: allOf('the key is pinned', checks), vouched }
}

function storeFailed(cause: unknown): XttpsError {
  if (cause instanceof XttpsError) return cause
  return new XttpsError('STORE_UNAVAILABLE', 'The known peers cannot be read or written. Check their store.', { cause })
}

function applyFirstUse(store: KnownPeers, input: Case): Outcome {
  const key = input.leaf.identity_hash
  const host = hostOf(input)
  const name = host === undefined ? `subject:${input.leaf.subject}` : `host:${host}`
  const compare = (known: string): XttpsError | undefined => {
    if (known === key) return undefined
    if (known === RESERVED) {
      const remedy = 'If it has left that rule for good, remove its entry from the known peers.'
      return new XttpsError('CERT_UNTRUSTED', `${quote(name)} is known by another rule of the policy. ${remedy}`)
    }
    return new XttpsError(
      'KEY_CHANGED',
      `THE KEY OF ${quote(name)} HAS CHANGED, from ${quote(known)} to "${key}". Someone may be posing as this peer. ` +
        'If its owner confirms the new key, remove the entry from the known peers.',
    )
  }
  const add = (hash: string): Promise<string> => writtenInTime('Adding to the known peers', store.add(name, hash))
  const commit = async (): Promise<void> => {
    let error: XttpsError | undefined
    try {
      error = compare(await add(key))
    } catch (cause) {
      error = storeFailed(cause)
    }
    if (error) throw error
  }
  const reserve = async (): Promise<void> => {
    try {
      await add(RESERVED)
    } catch {
      // Strangers can fill the store. That must not shut out those who do not depend on it.
    }
  }
  // Only the name on record is tied to the key. A subject that reads as a hash could pose as a pinned key.
  const subject = host === undefined && normalizeDigest(input.leaf.subject) === undefined
  const vouched = { ...NOTHING, subject, ...onlyHosts(input.claimed, [host]), commit }

  let known: string | undefined
  try {
    known = readAtOnce("The known peers' `get`", store.get(name))
  } catch (cause) {
    return { condition: { label: 'known peers', error: storeFailed(cause) }, vouched: NOTHING }
  }
  if (known === undefined)
    return { condition: { label: `first use of ${quote(name)}` }, vouched: { ...vouched, reserve } }
  return { condition: { label: `the known key of ${quote(name)}`, error: compare(known) }, vouched }
}

/** A listed key or, where that is enabled, the first key seen under a name. */
export function applyPins({ allow, knownPeers }: PinsRule, input: Case): Outcome {
  const { subject, identity_hash } = input.leaf
  const pin = allow.get(identity_hash)
  if (pin) return applyPin(pin, input)
  // A name that the list gives to a key is not there for another key to claim on first use.
  const host = hostOf(input)
  const isTaken = (other: Pin): boolean =>
    host === undefined
      ? other.subject !== undefined && trimName(other.subject) === trimName(subject)
      : !!other.hosts?.includes(host)
  const taken = [...allow.values()].some(isTaken)
  if (knownPeers && !taken) return applyFirstUse(knownPeers, input)
  const message = taken
    ? `THE KEY OF ${quote(host ?? subject)} HAS CHANGED, to ${identity_hash}. If its owner confirms that, change the pin.`
    : `The key of ${quote(subject)}, ${identity_hash}, is not pinned. If you trust it, add it to the allow list.`
  const error = new XttpsError(taken ? 'KEY_CHANGED' : 'CERT_UNTRUSTED', message)
  return { condition: { label: 'the key is pinned', error }, vouched: NOTHING }
}
