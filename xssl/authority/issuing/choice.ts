// Which issuer signs for a holder. Renewals, tokens, sign-on rules and offers all ask here.
import { XttpsError } from '../../../crypto-core/error.ts'
import { generateKey } from '../../../crypto-core/signature.ts'
import { checkEntitlement } from '../../certificate/issuing.ts'
import { signCertificate } from '../../certificate/sign.ts'
import type { Certificate } from '../../certificate/types.ts'
import type { Core } from '../state/core.ts'
import { assertUsable, chooseIssuer, endOf, type Issuer, isUsable, lineage, loadIssuers } from '../state/issuers.ts'
import { KeyUnavailable } from '../state/keyring.ts'
import { listFault, listsBehind } from '../state/needs.ts'
import { heirsFor } from '../state/succession.ts'
import type { Profile } from '../types.ts'

export interface Demand {
  /** The issuer that the renewal, token or rule was made under. Without one, the active issuer. */
  issuer: string | undefined
  /** A successor that ends before this is passed over, unless the first issuer ends sooner still. */
  until: number
  /** Claims that no operator has seen. The last successor's constraints hold for them, whichever issuer signs. */
  unapproved?: Profile | undefined
}

/** Whether the service has every list that peers would need for the successor, and do not need already. */
async function isServed(core: Core, issuers: readonly Issuer[], original: Issuer, successor: Issuer): Promise<boolean> {
  const before = await listsBehind(core, issuers, original)
  for (const issuer of await listsBehind(core, issuers, successor)) {
    if (!before.includes(issuer) && (await listFault(core, issuers, issuer))) return false
  }
  return true
}

/** Signs with the last of the issuer's successors that can give a chain which peers accept, and otherwise with itself. */
export async function withIssuer<T>(core: Core, demand: Demand, sign: (issuer: Issuer) => Promise<T>): Promise<T> {
  const now = core.now()
  const issuers = await loadIssuers(core.database)
  const original = chooseIssuer(issuers, demand.issuer, now)
  const heirs = heirsFor(issuers, original, now)
  if (demand.unapproved && heirs[0]) await dryRun(heirs[0], demand.unapproved, now)
  for (const successor of heirs) {
    if (!core.keys.has(successor)) continue
    if (isUsable(original, now) && endOf(successor) < Math.min(demand.until, endOf(original))) continue
    if (!(await isServed(core, issuers, original, successor))) continue
    try {
      return await sign(successor)
    } catch (error) {
      const isForbidden = error instanceof XttpsError && error.code === 'CERT_CONSTRAINT_VIOLATED'
      if (!isForbidden && !(error instanceof KeyUnavailable)) throw error
    }
  }
  assertUsable(original, now)
  return sign(original)
}

/** Signs with a key made for the purpose, which shows a bad name or a broken constraint and needs no issuing key. */
export async function dryRun(issuer: Issuer, profile: Profile, now: number): Promise<Certificate> {
  const signer = generateKey()
  const { certificate } = await signCertificate({ ...profile, publicKey: signer.publicKey, now }, { signer })
  checkEntitlement(
    certificate,
    lineage(issuer).map((each) => each.certificate),
  )
  return certificate
}
