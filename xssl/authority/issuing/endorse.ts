import { XttpsError } from '../../../crypto-core/error.ts'
import { fingerprint, publicKeyOf, readCertificate } from '../../certificate/certificate.ts'
import { leafOf } from '../../certificate/chain.ts'
import { endorsementFingerprint, endorses, signEndorsement } from '../../certificate/endorsement.ts'
import type { Identity } from '../../certificate/identity.ts'
import { parseTime } from '../../certificate/time.ts'
import type { Certificate, Endorsement } from '../../certificate/types.ts'
import { checkRenewal, parseRenewal } from '../../enrolment/messages.ts'
import { quote } from '../../json/text.ts'
import type { Core } from '../state/core.ts'
import {
  chainAbove,
  chooseIssuer,
  expiryWarning,
  type Issuer,
  lineage,
  loadIssuers,
  nameOf,
  ownIssuers,
} from '../state/issuers.ts'
import { warnOfChain } from '../state/needs.ts'
import { type NewRecord, recordIssuance, storedLifetime } from '../state/records.ts'
import type { EndorseOptions } from '../types.ts'
import { LEAF_LIFE, prepareSigning } from './issue.ts'
import { findRenewable, renewOnce } from './renewal.ts'
import { assertNotRevoked } from './reply.ts'

async function signRecord(
  core: Core,
  issuer: Issuer,
  certificate: Certificate,
  validFor: number,
  peer?: Identity,
): Promise<NewRecord> {
  const now = core.now()
  const { signer, chain } = peer ?? (await prepareSigning(core, issuer))
  const bridges = chainAbove(issuer, now).slice(lineage(issuer).length - 1)
  const options = { revocationUrl: issuer.url, validFor, now }
  const { endorsement, clamped } = await signEndorsement(certificate, { signer, chain }, options)
  if (clamped) core.warn(`The endorsement is cut short: it ends at ${endorsement.valid_to}, as ${nameOf(issuer)} does.`)
  for (const warning of expiryWarning(issuer, now)) core.warn(warning)
  return {
    serial: endorsement.serial,
    fingerprint: endorsementFingerprint(endorsement),
    kind: 'endorsement',
    issuer: issuer.hash,
    subject: endorsement.subject,
    identity_hash: endorsement.identity_hash,
    valid_to: parseTime(endorsement.valid_to) + 999,
    lifetime: storedLifetime(validFor),
    document: JSON.stringify({ ...endorsement, chain: [...endorsement.chain, ...bridges] }),
    renewed_from: null,
    first_serial: null,
    endorsed: fingerprint(certificate),
  }
}

/** A list belongs to a key, so an issuer with a peer's key keeps the list of that peer's endorsements. */
function listIssuerFor(issuers: readonly Issuer[], identity: Identity): Issuer {
  const { subject, identity_hash } = leafOf(identity)
  const issuer = ownIssuers(issuers).find(({ hash }) => hash === identity_hash)
  if (issuer) return issuer
  const remedy = 'Create one with: xssl init --identity FILE --url URL'
  throw new XttpsError('NOT_FOUND', `This authority keeps no list for the key of ${quote(subject)}. ${remedy}`)
}

export async function endorse(
  core: Core,
  certificate: Certificate,
  { issuer: choice, identity, validFor = LEAF_LIFE }: EndorseOptions = {},
): Promise<Endorsement> {
  const issuers = await loadIssuers(core.database)
  const issuer = identity ? listIssuerFor(issuers, identity) : chooseIssuer(issuers, choice, core.now())
  const record = await signRecord(core, issuer, readCertificate(certificate), validFor, identity)
  await warnOfChain(core, issuers, issuer)
  await core.database.write((sql) => recordIssuance(sql, [record], core.now(), 'endorse'))
  return JSON.parse(record.document) as Endorsement
}

/** Answers `POST /endorse`: extends an endorsement for the very claims and key that the operator endorsed. */
export async function renewEndorsement(
  core: Core,
  body: Uint8Array,
): Promise<{ version: 1; endorsement: Endorsement }> {
  const request = parseRenewal(body)
  const old = await findRenewable(core.database, request.serial, 'endorsement')
  const certificate = readCertificate(request.certificate)
  const endorsement = JSON.parse(old.document) as Endorsement
  if (!endorses(endorsement, certificate)) {
    throw new XttpsError(
      'POLICY_NOT_MET',
      'The endorsement is of another key or other claims. Ask for a new endorsement.',
    )
  }
  checkRenewal(request, old.fingerprint, publicKeyOf(certificate))
  if (!leafOf(endorsement).extensions.usage.includes('issuer')) {
    throw new XttpsError(
      'POLICY_NOT_MET',
      `A peer's endorsement is not extended. Ask ${quote(endorsement.issuer)} for a new one.`,
    )
  }
  const renewed = await renewOnce(core, old, old.identity_hash, async (issuer) => ({
    ...(await signRecord(core, issuer, certificate, old.lifetime)),
    // The certificate that was sent is unverified, so the record keeps naming the one that the operator saw.
    endorsed: old.endorsed,
  }))
  assertNotRevoked(renewed, chooseIssuer(await loadIssuers(core.database), renewed.issuer, core.now()))
  return { version: 1, endorsement: JSON.parse(renewed.document) as Endorsement }
}
