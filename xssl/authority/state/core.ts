import { XttpsError } from '../../../crypto-core/error.ts'
import type { Authority } from '../types.ts'
import type { Gate } from './gate.ts'
import type { Keyring } from './keyring.ts'

/** What the operations of one open authority share. */
export interface Core {
  readonly dir: string
  readonly database: Gate
  readonly keys: Keyring
  now(): number
  warn(message: string): void
}

export const cores = new WeakMap<Authority, Core>()

export function coreOf(authority: Authority): Core {
  const core = cores.get(authority)
  if (!core) throw new XttpsError('INVALID_ARGUMENT', 'Pass an open authority: the result of await openAuthority(dir).')
  return core
}
