import { XttpsError } from '../../../crypto-core/error.ts'

export type Value = string | number | null

/** Runs statements that SQLite and PostgreSQL both understand, with `$1`-style parameters. Values never enter the text. */
export interface Sql {
  query<Row>(text: string, values?: readonly Value[]): Promise<Row[]>
  /** Inserts rows whose members are named for the table's columns. */
  insert<Row extends Record<keyof Row, Value>>(table: string, rows: readonly Row[]): Promise<void>
}

/** The contract that both databases keep. Work inside a transaction uses only the `Sql` that it is handed. */
export interface Database extends Pick<Sql, 'query'> {
  readonly kind: 'sqlite' | 'postgres'
  /** Runs alone among the writers of all processes, wholly or not at all, and is on disk when it resolves. */
  write<T>(work: (sql: Sql) => Promise<T>): Promise<T>
  /** Sees one moment of the database, and holds up no other process. */
  snapshot<T>(work: (sql: Sql) => Promise<T>): Promise<T>
  close(): Promise<void>
}

export type Reader = Pick<Sql, 'query'>

export function isSelect(text: string): boolean {
  return /^\s*SELECT\s[^;]*$/.test(text)
}

/** How long a writer waits for the others. */
export const LOCK_TIMEOUT = 30_000

/** `$1, $2, $3` for a count of three. */
export function placeholders(count: number, first: number = 1): string {
  return Array.from({ length: count }, (_, index) => `$${first + index}`).join(', ')
}

export function storeError(place: string, error: unknown): XttpsError {
  if (error instanceof XttpsError) return error
  const { message, code } = error as { message?: string; code?: string }
  return new XttpsError('STORE_UNAVAILABLE', `The authority's database (${place}) failed: ${message || code}.`, {
    cause: error,
  })
}

/** Whether the database itself failed, as `storeError` reports it, and no check of ours refused. */
export function isDatabaseFault(error: unknown): boolean {
  return error instanceof XttpsError && error.code === 'STORE_UNAVAILABLE' && error.cause !== undefined
}
