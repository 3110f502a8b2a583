// Short ways to say what validation makes of a chain.
import { XttpsError } from '../../crypto-core/error.ts'
import type { ChainLike } from '../../xssl/certificate/types.ts'
import type { Judge } from '../../xssl/path/condition.ts'
import { parseTrust } from '../../xssl/trust/trust.ts'
import { type ValidateOptions, validateWithRevocation } from '../../xssl/trust/validate.ts'

/** The error that a call throws. Any other outcome, or any other type of error, fails the test. */
export function errorOf(call: () => unknown): XttpsError {
  try {
    call()
  } catch (error) {
    if (error instanceof XttpsError) return error
    throw error
  }
  throw new Error('The call did not throw.')
}

/** 'ok', or the code of the XttpsError that a call throws. */
export function outcomeOf(call: () => unknown): string {
  try {
    call()
    return 'ok'
  } catch (error) {
    if (error instanceof XttpsError) return error.code
    throw error
  }
}

/** 'ok', or the code with which a trust, root list or policy refuses a chain. */
export function verdict(
  chain: ChainLike,
  trust: object,
  options: Partial<ValidateOptions> & { judge?: Judge } = {},
): string {
  const parsed = parseTrust(trust)
  return outcomeOf(() => validateWithRevocation(chain, { trust: parsed, ...options }, options.judge))
}

/** A judge for which these certificates and endorsements are revoked. */
export function revoking(...revoked: (object | undefined)[]): Judge {
  const serials = revoked.map((item) => (item as { serial: string }).serial)
  return (entry) =>
    entry.issuer && serials.includes(entry.serial) ? new XttpsError('CERT_REVOKED', 'Revoked.') : undefined
}
