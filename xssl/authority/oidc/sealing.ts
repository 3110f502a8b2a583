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
import type { Core } from '../state/core.ts'
import { activeIssuer, assertUsable, chainAbove, loadIssuers } from '../state/issuers.ts'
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

/** One node's side of the sealing. It remembers its last signature, so that strangers cannot keep an HSM busy. */
export class Sealing {
  readonly #core: Core
  #signed: { what: string; signature: Promise<string> } | undefined
  #opener: { seed: string; key: RecipientKey } | undefined

  constructor(core: Core) {
    this.#core = core
  }

  /** Answers `GET /oidc/offer`. */
  async offer(): Promise<Offer> {
    const core = this.#core
    const now = Math.floor(core.now())
    const providers = await loadProviders(core.database)
    if (providers.length === 0) {
      throw new XttpsError('NOT_FOUND', 'This authority has no provider. Add one with: xssl provider add')
    }
    const { public_key: key, expires } = (await keyOnOffer(core.database, now)) ?? (await this.#rotate(now))
    const terms: Terms = { version: 1, key, valid_to: formatTime(expires), logins: providers.flatMap(loginOf) }
    const issuer = activeIssuer(await loadIssuers(core.database), now)
    assertUsable(issuer, now)
    const what = JSON.stringify([issuer.hash, terms])
    if (this.#signed?.what !== what) {
      this.#signed = { what, signature: core.keys.signer(issuer).then((signer) => signTerms(terms, signer)) }
    }
    const signature = await this.#signed.signature.catch((error: unknown) => {
      this.#signed = undefined
      throw error
    })
    // A root stands for itself only where no former root has certified it.
    const chain = chainAbove(issuer, now)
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
    return this.#core.database.write(async (sql) => {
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
