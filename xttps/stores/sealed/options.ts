import { checkNames, checkRange } from '../../../crypto-core/arguments.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { Keyring, type StoreSecret } from './keyring.ts'

export interface SharedStoreOptions {
  /**
   * The same on every instance: 32 random bytes or more. In a list, the first seals and any of them opens. It may come
   * straight from the environment, since a missing one is refused.
   */
  secret: StoreSecret | undefined
  /** Begins the name of all that the store keeps, `xttps` by default. Give each service its own. */
  prefix?: string
  /** How long one call to the store may take before its request is refused: 2,000 milliseconds by default. */
  timeout?: number
}

export interface SharedStoreSettings {
  keyring: Keyring
  prefix: string
  timeout: number
}

export function sharedStoreSettings(
  what: string,
  options: SharedStoreOptions,
  otherNames: readonly string[] = [],
): SharedStoreSettings {
  checkNames(what, options ?? {}, ['secret', 'prefix', 'timeout', ...otherNames])
  const { secret, prefix = 'xttps', timeout = 2000 } = options ?? {}
  if (typeof prefix !== 'string' || !/^[\w.:-]{1,64}$/.test(prefix)) {
    throw new XttpsError('INVALID_ARGUMENT', 'prefix takes 1 to 64 letters, digits and the signs _ . : -')
  }
  return { keyring: new Keyring(secret, prefix), prefix, timeout: checkRange('timeout', timeout, 1, 60_000) }
}
