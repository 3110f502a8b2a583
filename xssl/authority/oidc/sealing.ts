// The keys that tokens are sealed to. They are in the database, so that any node opens what another offered. Each lives
// for minutes and is in no backup, so that recorded traffic stays closed to whoever reads the database later.
import { type RecipientKey, recipientKeyFromSeed } from '../../../crypto-core/ecies.ts'
import { fromBase64Url, toBase64Url } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { randomBytes } from '../../../crypto-core/random.ts'
import { SEED_LENGTH } from '../../../crypto-core/seeds.ts'
import { formatTime } from '../../certificate/time.ts'
import { type OpenedRequest, openRequest, parseEnvelope } from '../../enrolment/oidc/messages.ts'
import { type Login, type Offer, signTerms, type Terms } from '../../enrolment/oidc/offer.ts'
import { MINUTE } from '../../runtime/durations.ts'
import { withIssuer } from '../issuing/choice.ts'
import type { Core } from '../state/core.ts'
import { chainAbove, type Issuer, lineage, loadIssuers, rootOf } from '../state/issuers.ts'
import { type RuleIssuer, ruleIssuers } from '../state/rule-issuers.ts'
import type { Reader } from '../store/database.ts'
import type { Provider } from '../types.ts'
import { loadProviders } from './providers.ts'

/** A key is offered in the first half of this time. The second is for slow clients and wrong clocks. */
const SEALING_KEY_LIFE = 20 * MINUTE
const SCOPE = 'openid email profile'

interface KeyRow {
  public_key: string
  seed: string
  expires: number
}

/** One that a clock which ran ahead has dated far in the future is neither offered nor kept. */
const horizon = (now: number): number => now + 1.5 * SEALING_KEY_LIFE

async function keyOnOffer(sql: Reader, now: number): Promise<KeyRow | undefined> {
  const text = 'SELECT * FROM xssl_sealing_keys WHERE expires > $1 AND expires <= $2 ORDER BY expires LIMIT 1'
  return (await sql.query<KeyRow>(text, [now + SEALING_KEY_LIFE / 2, horizon(now)]))[0]
}

function loginOf({ name, oidcIssuer, clientId, clientSecret, scope = SCOPE }: Provider): Login[] {
  if (clientId === undefined) return []
  return [
    { name, issuer: oidcIssuer, client_id: clientId, ...(clientSecret && { client_secret: clientSecret }), scope },
  ]
}

/** The issuers that rules name, best first: those that enrol under a key which the client trusts, then the newest. */
async function offeringIssuers(core: Core, trusted: readonly string[]): Promise<Issuer[]> {
  const issuers = await loadIssuers(core.database)
  const rules = await ruleIssuers(core.database, issuers, core.now())
  const isTrusted = ({ current }: RuleIssuer): number =>
    Number(lineage(current).some(({ hash }) => trusted.includes(hash)))
  rules.sort(
    (a, b) =>
      isTrusted(b) - isTrusted(a) ||
      rootOf(b.current).position - rootOf(a.current).position ||
      b.current.position - a.current.position,
  )
  return [...new Set(rules.map(({ first }) => first))]
}

/** One node's side of the sealing. It remembers each issuer's last signature, so that strangers cannot keep an HSM busy. */
export class Sealing {
  readonly #core: Core
  readonly #signed = new Map<string, { what: string; signature: Promise<string> }>()
  #opener: { seed: string; key: RecipientKey } | undefined

  constructor(core: Core) {
    this.#core = core
  }

  /** Answers `GET /oidc/offer`. `trusted` are the identity hashes of intermediates in the client's trust file. */
  async offer(trusted: readonly string[] = []): Promise<Offer> {
    const core = this.#core
    const now = Math.floor(core.now())
    const providers = await loadProviders(core.database)
    if (providers.length === 0) {
      throw new XttpsError('NOT_FOUND', 'This authority has no provider. Add one with: xssl provider add')
    }
    const { public_key: key, expires } = (await keyOnOffer(core.database, now)) ?? (await this.#rotate(now))
    const terms: Terms = { version: 1, key, valid_to: formatTime(expires), logins: providers.flatMap(loginOf) }
    let failure: unknown
    for (const { hash } of await offeringIssuers(core, trusted)) {
      try {
        return await withIssuer(core, { issuer: hash, until: expires }, (issuer) => this.#sign(terms, issuer))
      } catch (error) {
        // One rule's revoked issuer or missing key must not stop the other rules.
        failure ??= error
      }
    }
    throw failure
  }

  async #sign(terms: Terms, issuer: Issuer): Promise<Offer> {
    const what = JSON.stringify(terms)
    let signed = this.#signed.get(issuer.hash)
    if (signed?.what !== what) {
      signed = { what, signature: this.#core.keys.signer(issuer).then((signer) => signTerms(terms, signer)) }
      this.#signed.set(issuer.hash, signed)
    }
    const signature = await signed.signature.catch((error: unknown) => {
      this.#signed.delete(issuer.hash)
      throw error
    })
    // A root stands for itself only where no former root has certified it.
    const chain = chainAbove(issuer, this.#core.now())
    return { ...terms, chain: chain.length > 0 ? chain : [issuer.certificate], signature }
  }

  async open(body: Uint8Array): Promise<OpenedRequest> {
    const envelope = parseEnvelope(body)
    const [row] = await this.#core.database.query<KeyRow>(
      'SELECT * FROM xssl_sealing_keys WHERE public_key = $1 AND expires >= $2',
      [envelope.key, Math.floor(this.#core.now())],
    )
    if (!row) throw new XttpsError('NOT_FOUND', 'The request is sealed to a key that is no longer in use. Try again.')
    const { seed } = row
    if (this.#opener?.seed !== seed) this.#opener = { seed, key: recipientKeyFromSeed(fromBase64Url(seed)) }
    return openRequest(envelope, this.#opener.key)
  }

  #rotate(now: number): Promise<KeyRow> {
    return this.#core.database.upkeep(async (sql) => {
      const raced = await keyOnOffer(sql, now)
      if (raced) return raced
      await sql.query('DELETE FROM xssl_sealing_keys WHERE expires < $1 OR expires > $2', [now, horizon(now)])
      const seed = randomBytes(SEED_LENGTH)
      const public_key = toBase64Url(recipientKeyFromSeed(seed).publicKey.bytes)
      const row = { public_key, seed: toBase64Url(seed), expires: now + SEALING_KEY_LIFE }
      await sql.insert('xssl_sealing_keys', [row])
      return row
    })
  }
}
