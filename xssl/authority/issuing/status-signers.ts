import type { Signer } from '../../../crypto-core/signature.ts'
import type { Certificate } from '../../certificate/types.ts'
import { YEAR } from '../../runtime/durations.ts'
import type { Core } from '../state/core.ts'
import { delegatesOf } from '../state/evidence-signer.ts'
import { chooseIssuer, type Issuer, lineage, loadIssuers, nameOf, ownIssuers } from '../state/issuers.ts'
import type { Issued, StatusSignerOptions } from '../types.ts'
import { install, newIssuerKey } from './hierarchy.ts'
import { certify, prepareSigning, type Signing } from './issue.ts'

const STATUS_LIFE = YEAR

export async function createStatusSigner(core: Core, options: StatusSignerOptions = {}): Promise<Issued> {
  const parent = chooseIssuer(await loadIssuers(core.database), options.issuer, core.now())
  const signing = await prepareSigning(core, parent)
  const password = options.password === undefined ? await core.keys.passwordOf(parent) : options.password
  return delegate(core, signing, { ...options, password })
}

async function delegate(core: Core, signing: Signing, options: StatusSignerOptions): Promise<Issued> {
  const key = await newIssuerKey(core.dir, 'status', options, options.password ?? undefined)
  const subject = `${[...signing.issuer.certificate.subject].slice(0, 200).join('')} status signer`
  const claims = {
    subject,
    publicKey: key.signer.publicKey,
    validFor: options.validFor ?? STATUS_LIFE,
    now: core.now(),
  }
  const { issued, record } = await certify(signing, 'status', { ...claims, usage: ['status'] })
  await core.database.write((sql) =>
    install(core, sql, key, { certificate: issued.certificate, kind: 'status' }, [record]),
  )
  return issued
}

export function signerWarning(issuer: Issuer): string {
  const remedy = `Create one with: xssl issue --usage status --issuer ${issuer.hash.slice(0, 16)}`
  return `${nameOf(issuer)} has no status signer, so a service without its key cannot publish its list. ${remedy}`
}

/**
 * A service that runs on status keys needs one for a new issuer too. If they have no password, one is made.
 * If they have a password or are kept elsewhere, the operator is warned instead.
 */
export async function carryStatusSigner(core: Core, certificate: Certificate, signer: Signer): Promise<string[]> {
  const issuers = await loadIssuers(core.database)
  const issuer = chooseIssuer(issuers, certificate.identity_hash, core.now())
  const delegates = ownIssuers(issuers).flatMap((other) => delegatesOf(issuers, other, core.now()))
  if (delegates.length === 0) return []
  if (!delegates.some((other) => core.keys.isOpen(other))) return [signerWarning(issuer)]
  await delegate(core, { issuer, signer, chain: lineage(issuer).map((each) => each.certificate) }, {})
  return []
}
