import type { Bytes } from '../../../crypto-core/bytes.ts'
import { sha3_256 } from '../../../crypto-core/digest.ts'
import { fromBase64Url, toBase64Url } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { type Signer, sign, verify } from '../../../crypto-core/signature.ts'
import { publicKeyOf } from '../../certificate/certificate.ts'
import { encodeChain, leafOf, parseChain } from '../../certificate/chain.ts'
import { parseTime } from '../../certificate/time.ts'
import type { Certificate } from '../../certificate/types.ts'
import { canonicalize } from '../../json/canonical.ts'
import { parseJson } from '../../json/parse.ts'
import { assertShape } from '../../json/shape.ts'
import { validate } from '../../schemas/generated/oidc-offer.ts'
import type { Policy } from '../../trust/policy.ts'
import { parseTrust, policyOf, type Trust } from '../../trust/trust.ts'
import { Verifier } from '../../verifier.ts'
import type { ExchangeOptions } from '../exchange.ts'

const CONTEXT = 'XSSL:oidc:offer'

/** Where a person can sign in. The secret is that of an installed application, which is public. */
export interface Login {
  readonly name: string
  readonly issuer: string
  readonly client_id: string
  readonly client_secret?: string
  readonly scope: string
}

export interface Terms {
  readonly version: 1
  /** The X25519 key to seal a token to. */
  readonly key: string
  readonly valid_to: string
  readonly logins: readonly Login[]
}

export interface Offer extends Terms {
  /** The issuer that signs, and those above it. */
  readonly chain: readonly Certificate[]
  readonly signature: string
}

/** A digest, since hardware signs only short messages. */
function signedBytes(terms: Terms): Bytes {
  return sha3_256(canonicalize(terms), CONTEXT)
}

export async function signTerms(terms: Terms, signer: Signer): Promise<string> {
  return toBase64Url(await sign(signer, signedBytes(terms), { context: CONTEXT }))
}

/** A policy's introducers may be peers, who issue nothing. */
export function authoritiesIn(trust: Trust): Certificate[] {
  return trust.roots.filter(({ extensions }) => extensions.usage.includes('issuer'))
}

/** How many intermediates a request for an offer may name. */
export const MAX_TRUSTED_NAMED = 16

/** A client that trusts intermediates says which, since each rule may enrol under another. */
export function offerRoute(trust: Trust): string {
  const intermediates = authoritiesIn(trust).filter((each) => each.issuer_bind.identity_hash !== each.identity_hash)
  const hashes = intermediates.slice(0, MAX_TRUSTED_NAMED).map(({ identity_hash }) => identity_hash)
  return hashes.length > 0 ? `oidc/offer?trusted=${hashes.join(',')}` : 'oidc/offer'
}

function deniedBy({ denied, allOf, anyOf = [] }: Policy): ReadonlySet<string>[] {
  return [...denied, ...[...allOf, ...anyOf].flatMap(deniedBy)]
}

function untrusted(cause: string): XttpsError {
  return new XttpsError('CERT_UNTRUSTED', `${cause} No token was sent. Check the URL, the trust file and the network.`)
}

/** The path from an issuer to a trusted root. An intermediate must not be revoked: its thief would collect tokens. */
async function pathOf(chain: readonly Certificate[], trust: Trust, options: ExchangeOptions): Promise<Certificate[]> {
  const roots = authoritiesIn(trust)
  if (roots.length === 0) throw untrusted('The trust file names no authority.')
  const own = roots.find(({ identity_hash }) => identity_hash === chain[0]?.identity_hash)
  if (own) {
    if (parseTime(own.valid_to) < (options.now ?? Date.now)()) throw untrusted(`The root expired at ${own.valid_to}.`)
    return [own]
  }
  const verifier = new Verifier({ fetch: options.fetch, network: 'on-use', shared: false })
  try {
    const verified = await verifier.verify(encodeChain({ chain }), { trust: parseTrust(roots), signal: options.signal })
    return [...verified.chain, verified.root]
  } finally {
    verifier.close()
  }
}

/** Gives the terms of an offer that is in date, and signed by an issuer under the trust file. */
export async function verifyOffer(body: Uint8Array, trust: Trust, options: ExchangeOptions): Promise<Terms> {
  const denied = deniedBy(policyOf(trust))
  const { chain, signature, ...terms } = assertShape<Offer>(validate, parseJson(body), 'MALFORMED', 'The offer')
  const path = await pathOf(parseChain(chain).chain, trust, options)
  const issuer = leafOf({ chain: path })
  if (!issuer.extensions.usage.includes('issuer')) throw untrusted("The service's key is not offered by an issuer.")
  if (path.some(({ identity_hash }) => denied.some((keys) => keys.has(identity_hash)))) {
    throw untrusted("The service's key is offered by an issuer that the policy denies.")
  }
  if (!verify(publicKeyOf(issuer), signedBytes(terms), fromBase64Url(signature), { context: CONTEXT })) {
    throw untrusted("The offer of the service's key was altered.")
  }
  if (parseTime(terms.valid_to) < (options.now ?? Date.now)()) {
    throw new XttpsError('EVIDENCE_INVALID', `The service's key expired at ${terms.valid_to}. Check the clocks.`)
  }
  return terms
}
