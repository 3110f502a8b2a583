import { XttpsError } from '../../crypto-core/error.ts'
import type { Signer } from '../../crypto-core/signature.ts'
import { fingerprint, isIssuedBy } from '../certificate/certificate.ts'
import { leafOf, parseChain, readChain } from '../certificate/chain.ts'
import { carryEndorsements } from '../certificate/endorsement.ts'
import {
  claimsOf,
  endorsementFingerprint,
  endorses,
  isEndorsedBy,
  isEndorsement,
} from '../certificate/endorsement-format.ts'
import type { Identity } from '../certificate/identity.ts'
import { identityHash } from '../certificate/keys.ts'
import type { Certificate, Endorsement, Statement } from '../certificate/types.ts'
import { quote } from '../json/text.ts'
import { findLogProof, withLogProof } from '../log/proof.ts'
import { fetchLogProof } from '../log/prove.ts'
import { remoteLog } from '../log/reader.ts'
import { contained } from '../runtime/callbacks.ts'
import type { Trust } from '../trust/trust.ts'
import { type RootsListener, rootsOfReply, warnIfBehind } from './current-root.ts'
import { checkIssued, type ExchangeOptions, exchange, knownRoots, wrongReply } from './exchange.ts'
import { signRenewal } from './messages.ts'

import { isPostdated } from './schedule.ts'

export { renewalTime } from './schedule.ts'

export interface RenewOptions extends ExchangeOptions {
  /** A new key. By default the key stays, which also makes a lost reply harmless. */
  key?: Signer | undefined
  /** More roots to accept the reply from, after a rotation in which the old root did not certify the new. */
  trust?: Trust | undefined
  /** Hears of an endorsement that could not be extended, of witnesses that must sign again, and of a `trust` that lacks the current root. */
  onWarning?: ((message: string) => void) | undefined
}

/**
 * Gets a new certificate with the same claims from the issuer's service, with a new log proof if the identity had one.
 * Its endorsements carry over, and each endorser's service is asked to extend its own.
 *
 * @example
 * const renewed = await renew(identity)
 */
export function renew(identity: Identity, options: RenewOptions = {}): Promise<Identity> {
  return renewAll(identity, options)
}

export async function renewAll(identity: Identity, options: RenewOptions, onRoots?: RootsListener): Promise<Identity> {
  const warn = contained(options.onWarning?.bind(options))
  let renewed = await renewCertificate(identity, options, onRoots ?? warnIfBehind(options.trust, warn))
  if (isWitnessed(identity)) warn('The new log proof has no witnesses yet. Have them sign it.')
  for (const endorsement of renewableEndorsements(renewed)) {
    try {
      renewed = await renewEndorsement(renewed, endorsement, options)
    } catch (error) {
      if (!(error instanceof XttpsError)) throw error
      const { issuer, valid_to } = endorsement
      warn(`The endorsement by ${quote(issuer)} still ends at ${valid_to}. ${error.message}`)
    }
  }
  return renewed
}

function ownEndorsements(identity: Identity): Endorsement[] {
  return (identity.attachments ?? []).filter(isEndorsement).filter((item) => endorses(item, leafOf(identity)))
}

/** The endorsements whose endorser runs a service. Those from peers are renewed by hand. */
export function renewableEndorsements(identity: Identity): Endorsement[] {
  return ownEndorsements(identity).filter(
    ({ revocation, chain }) => revocation && chain[0]?.extensions.usage.includes('issuer'),
  )
}

export function isWitnessed(identity: Identity): boolean {
  return Boolean(findLogProof(identity.attachments ?? [], leafOf(identity))?.checkpoint.cosignatures?.length)
}

export function serviceOf(identity: Identity, options: ExchangeOptions): string {
  const url = options.url ?? leafOf(identity).extensions.revocation?.url
  if (url !== undefined) return url
  throw new XttpsError('INVALID_ARGUMENT', "The certificate names no service to renew it. Give the service's URL.")
}

/** The keys that signed a chain. A renewed chain must lead to one of them, or anybody on the path could answer. */
function signersOf(statements: readonly (Certificate | Endorsement)[]): string[] {
  return [...new Set(statements.map(({ issuer_bind }) => issuer_bind.identity_hash))]
}

/** Detects a replayed reply. An earlier date is accepted only in place of one that lies in the future. */
function isOlder(fresh: Statement, old: Statement, { now = Date.now }: ExchangeOptions): boolean {
  return fresh.valid_from < old.valid_from && !isPostdated(old, now())
}

export async function renewCertificate(
  identity: Identity,
  options: RenewOptions,
  onRoots?: RootsListener,
): Promise<Identity> {
  const old = leafOf(readChain(identity))
  const url = serviceOf(identity, options)
  const signer = options.key ?? identity.signer
  const keyHash = identityHash(signer.publicKey)
  if (keyHash !== old.identity_hash && ownEndorsements(identity).length > 0) {
    throw new XttpsError('INVALID_ARGUMENT', 'A new key would void the endorsements. Keep the key, or enrol anew.')
  }
  const request = await signRenewal(
    { serial: old.serial, fingerprint: fingerprint(old), signer: identity.signer },
    signer,
  )
  const reply = await exchange(url, 'renew', request, options)

  // A policy's introducers may be peers, who issue nothing.
  const trusted = options.trust?.roots.filter(({ extensions }) => extensions.usage.includes('issuer')) ?? []
  const roots = [...knownRoots(reply, signersOf(identity.chain)), ...trusted]
  const verified = checkIssued(reply, roots, keyHash, (options.now ?? Date.now)())
  const granted = parseChain(reply.chain ?? [])
  const leaf = leafOf(granted)
  if (claimsOf(leaf) !== claimsOf({ ...old, public_key: leaf.public_key, identity_hash: keyHash }))
    throw wrongReply('other claims')
  if (leaf.serial === old.serial || isOlder(leaf, old, options)) throw wrongReply('an older certificate')
  onRoots?.(rootsOfReply(reply))

  const { chain, attachments } = carryEndorsements(identity, { chain: granted.chain })
  if (!findLogProof(identity.attachments ?? [], old)) return { chain, attachments, signer }
  const issuer = verified.chain[1] ?? verified.root
  const log = remoteLog({ url, log: issuer.identity_hash, fetch: options.fetch, signal: options.signal })
  return { chain, attachments: withLogProof(attachments, await fetchLogProof(log, leaf, issuer)), signer }
}

export async function renewEndorsement(
  identity: Identity,
  old: Endorsement,
  options: ExchangeOptions,
): Promise<Identity> {
  const certificate = leafOf(identity)
  const { signer } = identity
  const request = await signRenewal({ serial: old.serial, fingerprint: endorsementFingerprint(old), signer }, signer)
  const reply = await exchange(old.revocation?.url ?? '', 'endorse', { ...request, certificate }, options)

  const [fresh] = parseChain([certificate, reply.endorsement]).attachments
  if (!fresh || !isEndorsement(fresh) || !endorses(fresh, certificate)) throw wrongReply('another certificate')
  if (isOlder(fresh, old, options) || !descendsFrom(fresh, old)) throw wrongReply('another endorser')
  return { ...identity, attachments: identity.attachments?.map((item) => (item === old ? fresh : item)) ?? [] }
}

/** Whether signatures lead from the new endorsement, through its own chain, to a key behind the old one. */
function descendsFrom(fresh: Endorsement, old: Endorsement): boolean {
  const known = signersOf([old, ...old.chain])
  const reached = new Set(fresh.chain.filter((endorser) => isEndorsedBy(fresh, endorser)))
  for (const certificate of reached) {
    if (known.includes(certificate.identity_hash)) return true
    for (const issuer of [...fresh.chain, ...old.chain]) if (isIssuedBy(certificate, issuer)) reached.add(issuer)
  }
  return false
}
