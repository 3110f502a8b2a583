import { XttpsError } from '../../../crypto-core/error.ts'
import type { Signer } from '../../../crypto-core/signature.ts'
import { parseChain } from '../../certificate/chain.ts'
import type { Identity } from '../../certificate/identity.ts'
import { identityHash } from '../../certificate/keys.ts'
import type { Trust } from '../../trust/trust.ts'
import { rootsOfReply, warnIfBehind } from '../current-root.ts'
import { ask, checkIssued, type ExchangeOptions, type Reply, readReply, refusal, withRetries } from '../exchange.ts'
import { type Envelope, parseEnvelope, readOidcToken, sealRequest } from './messages.ts'
import { authoritiesIn, offerRoute, type Terms, verifyOffer } from './offer.ts'

export interface OidcService extends ExchangeOptions {
  url: string
  trust: Trust
  /** Hears where `trust` lacks the authority's current root. */
  onWarning?: ((message: string) => void) | undefined
  provider?: string | undefined
}

/** Gateways send their maintenance pages with a 200 too. That is an outage, and no malformed offer. */
function isPage(body: Uint8Array): boolean {
  return /^\s*</.test(new TextDecoder().decode(body.subarray(0, 1024)))
}

export async function fetchOffer(service: OidcService): Promise<Terms> {
  const body = await withRetries(service, async () => {
    const answer = await ask(service.url, offerRoute(service.trust), undefined, service)
    if (answer.status !== 200 || isPage(answer.body)) throw refusal(answer)
    return answer.body
  })
  return verifyOffer(body, service.trust, service)
}

function envelopeIn(body: Uint8Array): Envelope | undefined {
  try {
    return parseEnvelope(body)
  } catch {
    return undefined
  }
}

/** Trades an OpenID Connect token for a certificate of `signer`. */
export async function enrollWithOidc(
  service: OidcService,
  input: string | Uint8Array,
  signer: Signer,
): Promise<Identity> {
  const wish = { token: readOidcToken(input), provider: service.provider }
  const { envelope, openReply } = await sealRequest((await fetchOffer(service)).key, wish, signer)
  const reply = await withRetries(service, async (): Promise<Reply> => {
    const answer = await ask(service.url, 'oidc/enroll', envelope, service)
    const sealed = envelopeIn(answer.body)
    if (sealed) return readReply({ ...answer, body: openReply(sealed) })
    if (answer.status !== 200) throw refusal(answer)
    throw new XttpsError('EVIDENCE_INVALID', 'The reply is not sealed. Check the URL and the network.')
  })
  checkIssued(reply, authoritiesIn(service.trust), identityHash(signer.publicKey), (service.now ?? Date.now)())
  if (service.onWarning) warnIfBehind(service.trust, service.onWarning)(rootsOfReply(reply))
  return { chain: parseChain(reply.chain ?? []).chain, attachments: [], signer }
}
