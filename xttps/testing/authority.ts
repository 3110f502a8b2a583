import { XttpsError } from '../../crypto-core/error.ts'
import { generateKey } from '../../crypto-core/signature.ts'
import type { Identity } from '../../xssl/certificate/identity.ts'
import { type Claims, signCertificate } from '../../xssl/certificate/sign.ts'
import { parseTrust, type Trust } from '../../xssl/trust/trust.ts'

export interface TestAuthority {
  /** Accepts what this authority issues, and nothing else. */
  readonly trust: Trust
  /** A new key and its certificate. A server's must name its host in `dns` or `ip`. */
  issue(claims: Claims): Promise<Identity>
}

const DAY = 86_400_000

/**
 * A throwaway authority in memory. It has no revocation service, and its key is gone with it.
 *
 * @example
 * const { trust, issue } = await createTestAuthority()
 * app.use(xttps({ app, identity: await issue({ subject: 'api', dns: ['localhost'] }), trust }))
 */
export async function createTestAuthority(): Promise<TestAuthority> {
  const signer = generateKey()
  const { certificate: root } = await signCertificate(
    { subject: 'Test authority', usage: ['issuer'], publicKey: signer.publicKey, validFor: 365 * DAY },
    { signer },
  )
  return {
    trust: parseTrust([root]),
    async issue(claims) {
      if (typeof claims?.subject !== 'string') {
        throw new XttpsError('INVALID_ARGUMENT', "issue takes claims such as { subject: 'api', dns: ['localhost'] }.")
      }
      const key = generateKey()
      const { certificate } = await signCertificate({ ...claims, publicKey: key.publicKey }, { signer, chain: [root] })
      return { chain: [certificate], signer: key }
    },
  }
}
