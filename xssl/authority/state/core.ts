import { XttpsError } from '../../../crypto-core/error.ts'
import type { AuditedSql, Author } from '../audit/record.ts'
import type { Database, Reader, Sql } from '../store/database.ts'
import type { Authority } from '../types.ts'
import type { Keyring } from './keyring.ts'

/** An authority's database as its operations get it. `query` and `snapshot` only read, so every change passes `write` or `upkeep`. */
export interface GatedDatabase extends Reader, Pick<Database, 'kind' | 'close'> {
  snapshot<T>(work: (sql: Reader) => Promise<T>): Promise<T>
  /**
   * One transaction, which commits a change only with an event from `sql.record`. `warn` then hears where the change
   * falls short of its aim, and is `Core.warn` by default.
   */
  write<T>(work: (sql: AuditedSql) => Promise<T>, warn?: (message: string) => void): Promise<T>
  /** The same without an event, for bookkeeping that changes nobody's standing, such as signing a list again. */
  upkeep<T>(work: (sql: Sql) => Promise<T>): Promise<T>
  /** Has `copy` fill another database, closes this one to every process, and goes on with the other. */
  moveTo<T>(target: Database, url: string, copy: (from: Reader) => Promise<T>): Promise<T>
}

/** What the operations of one open authority share. */
export interface Core {
  readonly dir: string
  readonly database: GatedDatabase
  readonly keys: Keyring
  /** Whom the audit trail names for what is written through `database`. At first that is the local user. */
  readonly author: Author
  /** The same open authority, whose changes are another's. Throws where the note cannot be kept. */
  as(author: Author): Core
  now(): number
  warn(message: string): void
}

export const cores = new WeakMap<Authority, Core>()

export function coreOf(authority: Authority): Core {
  const core = cores.get(authority)
  if (!core) throw new XttpsError('INVALID_ARGUMENT', 'Pass an open authority: the result of await openAuthority(dir).')
  return core
}
