import { XttpsError } from '../../../crypto-core/error.ts'
import type { PublicKey } from '../../../crypto-core/signature.ts'
import { normalizeServiceUrl } from '../../certificate/issuing.ts'
import { decodeKey, encodeKey, identityHash } from '../../certificate/keys.ts'
import { formatTime } from '../../certificate/time.ts'
import type { EncodedKey } from '../../certificate/types.ts'
import { checkEnrolment, type EnrolmentReply, parseEnrolment } from '../../enrolment/messages.ts'
import { formatToken, newToken, tokenKeys } from '../../enrolment/token.ts'
import { CLOCK_SKEW } from '../../revocation/limits.ts'
import { DAY, MINUTE } from '../../runtime/durations.ts'
import type { LocalActor, OperatorActor } from '../audit/types.ts'
import { checkDuration } from '../durations.ts'
import type { Core } from '../state/core.ts'
import { assertUsable, chooseIssuer, loadIssuers, trustedRoots } from '../state/issuers.ts'
import { warnOfChain } from '../state/needs.ts'
import { assertMakerStands, assertMayMake } from '../state/operator-tokens.ts'
import { type RecordRow, recordIssuance, selectRecords } from '../state/records.ts'
import { heirsFor } from '../state/succession.ts'
import type { Reader } from '../store/database.ts'
import type { Profile, TokenOptions } from '../types.ts'
import { dryRun, withIssuer } from './choice.ts'
import { certify, leafProfile, prepareSigning } from './issue.ts'
import { replyFor } from './reply.ts'

const TOKEN_LIFE = 15 * MINUTE
const MAX_TOKEN_LIFE = 7 * DAY
/** How long after a token's end a lost reply can still be asked for. */
const RETRY_GRACE = DAY
/** Old tokens are cleared only from a table this full, so a clock that runs ahead costs no live one. */
const CLEAR_FROM = 10_000

/** Holds a public key and never the secret: whoever reads the database cannot enrol with what they find. */
interface TokenRow {
  /** The serial of the one certificate that the token can be traded for. */
  serial: string
  public_key: string
  issuer: string
  subject: string
  /** The claims, with `madeAt` and `madeBy`. */
  profile: string
  expires: number
}

export async function createToken(core: Core, options: TokenOptions): Promise<{ token: string; expires: string }> {
  const now = core.now()
  const profile = leafProfile(options)
  const expires = Math.floor(now + checkDuration('expiresIn', options?.expiresIn ?? TOKEN_LIFE, MAX_TOKEN_LIFE))
  const issuers = await loadIssuers(core.database)
  const issuer = chooseIssuer(issuers, options?.issuer, now)
  assertUsable(issuer, now)
  const url = options?.url === undefined ? issuer.url : normalizeServiceUrl(options.url)
  if (url === undefined) {
    throw new XttpsError('INVALID_ARGUMENT', "This authority names no service. Give the token the service's URL.")
  }
  const token = newToken(
    url,
    trustedRoots(issuers)
      .map(({ hash }) => hash)
      .reverse(),
  )
  const { serial, key } = tokenKeys(token)
  const { subject, extensions } = await dryRun(issuer, profile, now)
  // As the certificate has them. What was asked may repeat a name without limit, and each revocation reads this again.
  const { dns, ip, roles, usage } = extensions
  const claims = { ...profile, subject, dns, ip, roles, usage: usage as Profile['usage'] }
  await warnOfChain(core, issuers, heirsFor(issuers, issuer, now)[0] ?? issuer)

  const madeBy = core.author.actor
  await core.database.write(async (sql) => {
    await sql.query('DELETE FROM xssl_tokens WHERE expires < $1 AND (SELECT count(*) FROM xssl_tokens) >= $2', [
      Math.floor(now - RETRY_GRACE),
      CLEAR_FROM,
    ])
    await sql.insert<TokenRow>('xssl_tokens', [
      {
        serial,
        public_key: JSON.stringify(encodeKey(key.publicKey)),
        issuer: issuer.hash,
        subject,
        profile: JSON.stringify({ ...claims, madeAt: now, madeBy }),
        expires,
      },
    ])
    // A token's row is cleared in time, and what came from an operator's tokens must be found for as long as it renews.
    if (madeBy.kind === 'operator' && madeBy.id !== undefined) {
      await assertMayMake(sql, madeBy.id, claims, now)
      await sql.insert('xssl_token_makers', [{ serial, operator: madeBy.id }])
    }
    sql.record({ action: 'token', target: subject, serial, details: { dns, ip, roles, expires: formatTime(expires) } })
  })
  return { token: formatToken(token), expires: formatTime(expires) }
}

async function findToken(sql: Reader, serial: string): Promise<TokenRow> {
  const [token] = await sql.query<TokenRow>('SELECT * FROM xssl_tokens WHERE serial = $1', [serial])
  if (token) return token
  throw new XttpsError(
    'TOKEN_INVALID',
    'The authority does not know this token: it is mistyped, cancelled or old. Ask for a new one.',
  )
}

/** The certificate that the token became, if it did, and for this key. Throws where the token cannot be used. */
async function earlierUse(sql: Reader, serial: string, key: PublicKey, now: number): Promise<RecordRow | undefined> {
  const token = await findToken(sql, serial)
  const [record] = await selectRecords(sql, 'serial = $1', serial)
  if (record && record.identity_hash !== identityHash(key)) {
    throw new XttpsError(
      'TOKEN_INVALID',
      `The token was used with another key, and works once. If that was not an earlier enrolment of yours, revoke ${serial}. Ask for a new token.`,
    )
  }
  if (!record && now > token.expires) {
    throw new XttpsError('TOKEN_INVALID', `The token expired at ${formatTime(token.expires)}. Ask for a new one.`)
  }
  // Otherwise a token that was made while the clock ran ahead would last that much longer.
  if (!record && now + CLOCK_SKEW < ((JSON.parse(token.profile) as { madeAt?: number }).madeAt ?? 0)) {
    throw new XttpsError(
      'TOKEN_INVALID',
      "The token is dated in the future. Check the authority's clock, and ask for a new one.",
    )
  }
  return record
}

/** Answers `POST /enroll`. Repeating a request gives the same certificate, which is public and useless without its key. */
export async function redeemToken(core: Core, body: Uint8Array): Promise<EnrolmentReply> {
  const request = parseEnrolment(body)
  const { serial } = request
  const token = await findToken(core.database, serial)
  const publicKey = checkEnrolment(request, decodeKey(JSON.parse(token.public_key) as EncodedKey))
  const earlier = await earlierUse(core.database, serial, publicKey, core.now())
  if (earlier) return replyFor(core, earlier)

  const profile = leafProfile(JSON.parse(token.profile) as Profile)
  const demand = { issuer: token.issuer, until: core.now() + profile.validFor }
  const { record } = await withIssuer(core, demand, async (issuer) =>
    certify(await prepareSigning(core, issuer), 'leaf', { ...profile, publicKey, serial, now: core.now() }),
  )
  const { madeBy: maker } = JSON.parse(token.profile) as { madeBy?: LocalActor | OperatorActor }
  const bearer = core.as({ actor: { kind: 'token', name: maker?.name ?? 'unknown', maker } })
  const winner = await bearer.database.write(async (sql) => {
    const raced = await earlierUse(sql, serial, publicKey, core.now())
    if (raced) return raced
    if (maker?.kind === 'operator') await assertMakerStands(sql, serial, core.now())
    await recordIssuance(sql, [record], core.now(), 'enroll')
    return record
  })
  return replyFor(core, winner)
}
