// The checks of an ID token, which jose makes. No error here holds the token, or has a cause that does.
import { decodeJwt, errors, type JWTPayload, type JWTVerifyGetKey, type JWTVerifyOptions, jwtVerify } from 'jose'
import { XttpsError } from '../../../crypto-core/error.ts'
import { printable, quote } from '../../json/text.ts'
import type { Core } from '../state/core.ts'
import type { Account, Provider } from '../types.ts'
import { keysOf } from './provider-keys.ts'

const ALGORITHMS = ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512', 'ES256', 'ES384', 'ES512', 'EdDSA', 'Ed25519']
/** How many seconds a provider's clock may be ahead. A token's end has no such grace. */
const CLOCK_TOLERANCE = 60
const MAX_ACCOUNT_LENGTH = 1024

export type Verified = JWTPayload & { sub: string; iat: number; exp: number }

function invalid(cause: string): XttpsError {
  return new XttpsError('TOKEN_INVALID', cause)
}

const EXPIRED = 'The token has expired. Get a fresh one.'
const EARLY = 'The token is dated in the future. Check the clocks.'

/** Google documents two spellings of itself. */
export function spellingsOf({ oidcIssuer }: Provider): string[] {
  return oidcIssuer === 'https://accounts.google.com' ? [oidcIssuer, 'accounts.google.com'] : [oidcIssuer]
}

/** The issuer is spelled as in the rule, so that an account is one account under both of Google's spellings. */
export function accountOf({ oidcIssuer }: Pick<Provider, 'oidcIssuer'>, { sub }: Pick<Verified, 'sub'>): Account {
  return { iss: oidcIssuer, sub }
}

/** Unverified. It only picks the rules to try. */
export function statedIssuer(token: string): string {
  try {
    const { iss } = decodeJwt(token)
    if (typeof iss === 'string') return iss
  } catch {
    // The error is thrown below, without this cause.
  }
  throw invalid('The token is not a JSON Web Token that names its issuer.')
}

function explain(error: unknown, { audience, jwks, jwksUrl }: Provider): XttpsError {
  if (error instanceof XttpsError) return error
  if (error instanceof errors.JWTExpired) return invalid(EXPIRED)
  if (error instanceof errors.JWTClaimValidationFailed) {
    const { claim, reason, payload } = error
    if (reason !== 'check_failed') return invalid(`The token's claim ${quote(claim)} is ${reason}.`)
    if (claim === 'nbf') return invalid(EARLY)
    if (claim === 'aud') {
      return invalid(`The token is for the audience ${quote(JSON.stringify(payload.aud))}, not ${quote(audience)}.`)
    }
    return invalid(`The token's claim ${quote(claim)} is not the provider's.`)
  }
  if (error instanceof errors.JOSEAlgNotAllowed) {
    return invalid(`The token's algorithm is not one of ${ALGORITHMS.join(', ')}.`)
  }
  if (error instanceof errors.JWKSNoMatchingKey) {
    const remedy =
      jwks && !jwksUrl
        ? 'Add the provider again with its current keys, or with --jwks-url to follow them.'
        : 'If it is new, try again in five seconds.'
    return invalid(`The token is signed with a key that the provider is not known to have. ${remedy}`)
  }
  if (error instanceof errors.JWSSignatureVerificationFailed) return invalid("The token's signature is wrong.")
  return invalid(`The token cannot be verified: ${printable((error as Error).message.slice(0, 200))}.`)
}

/** Several keys fit where a set lists one twice, or gives them no names. jose leaves it to its caller to try each. */
async function verifyWithAny(token: string, keys: JWTVerifyGetKey, options: JWTVerifyOptions): Promise<Verified> {
  try {
    return (await jwtVerify<Verified>(token, keys, options)).payload
  } catch (error) {
    if (!(error instanceof errors.JWKSMultipleMatchingKeys)) throw error
    for await (const key of error) {
      try {
        return (await jwtVerify<Verified>(token, key, options)).payload
      } catch (fault) {
        // A TypeError is jose's refusal of the key, such as a short RSA key. Any other fault is the token's.
        if (!(fault instanceof errors.JWSSignatureVerificationFailed || fault instanceof TypeError)) throw fault
      }
    }
    throw new errors.JWSSignatureVerificationFailed()
  }
}

export async function verifyToken(core: Core, rule: Provider, token: string): Promise<Verified> {
  const options = {
    algorithms: ALGORITHMS,
    issuer: spellingsOf(rule),
    audience: rule.audience,
    requiredClaims: ['sub', 'iat', 'exp'],
    currentDate: new Date(core.now()),
    clockTolerance: CLOCK_TOLERANCE,
  }
  const withKeys = keysOf(core, rule)
  const payload = await withKeys((keys) => verifyWithAny(token, keys, options)).catch((error: unknown) => {
    throw explain(error, rule)
  })
  const { sub, iat, exp } = payload
  if (exp * 1000 <= core.now()) throw invalid(EXPIRED)
  if ((iat - CLOCK_TOLERANCE) * 1000 > core.now()) throw invalid(EARLY)
  if (typeof sub !== 'string' || sub === '' || sub.length > MAX_ACCOUNT_LENGTH) {
    throw invalid(`The token's claim "sub" is not a text of 1 to ${MAX_ACCOUNT_LENGTH} characters.`)
  }
  return payload
}
