import type Libsql from 'libsql'
import { XttpsError } from '../../../crypto-core/error.ts'
import { type Database, LOCK_PATIENCE, placeholders, type Sql, storeError, type Value } from './database.ts'

/**
 * One connection, used by one operation at a time, so that no reader sees a transaction that is still open. SQLite's
 * own busy timeout would block the event loop, and with it a service: a locked database is waited for here instead.
 */
export async function openSqlite(path: string, journal: 'WAL' | 'DELETE' = 'WAL'): Promise<Database> {
  const connection = await connect(path)
  const statements = new Map<string, Libsql.Statement>()
  let last: Promise<unknown> = Promise.resolve()
  let configured = false

  function prepare(text: string): Libsql.Statement {
    const statement = statements.get(text) ?? connection.prepare(text.replace(/\$(?=\d)/g, '?'))
    statements.set(text, statement)
    return statement
  }

  const sql: Sql = {
    // Values go as one array: libsql takes a lone null or object for named parameters.
    query: async <Row>(text: string, values: readonly Value[] = []): Promise<Row[]> =>
      prepare(text).all(values) as Row[],
    async insert(table: string, rows: readonly object[]): Promise<void> {
      const columns = Object.keys(rows[0] ?? {})
      if (columns.length === 0) return
      const statement = prepare(`INSERT INTO ${table} (${columns.join(', ')}) VALUES (${placeholders(columns.length)})`)
      for (const row of rows) statement.run(columns.map((column) => (row as Record<string, Value>)[column]))
    },
  }

  function inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = last.then(work)
    last = result.catch(() => undefined)
    return result
  }

  async function patiently<T>(work: () => Promise<T>): Promise<T> {
    const deadline = performance.now() + LOCK_PATIENCE
    for (let attempt = 1; ; attempt++) {
      try {
        return await inTurn(() => {
          // libsql aborts the process when a closed connection is used.
          if (!connection.open) throw new XttpsError('STORE_UNAVAILABLE', 'The authority is closed. Open it again.')
          if (!configured) connection.exec(`PRAGMA journal_mode = ${journal}; PRAGMA synchronous = FULL`)
          configured = true
          return work()
        })
      } catch (error) {
        if (!isBusy(error) || performance.now() > deadline) throw storeError(path, error)
        await new Promise((resolve) => setTimeout(resolve, 1 + Math.random() * Math.min(attempt * 2, 20)))
      }
    }
  }

  async function transaction<T>(begin: string, work: (sql: Sql) => Promise<T>): Promise<T> {
    connection.exec(begin)
    try {
      const result = await work(sql)
      connection.exec('COMMIT')
      return result
    } catch (error) {
      if (connection.inTransaction) connection.exec('ROLLBACK')
      throw error
    }
  }

  return {
    kind: 'sqlite',
    query: (text, values) => patiently(() => sql.query(text, values)),
    write: (work) => patiently(() => transaction('BEGIN IMMEDIATE', work)),
    snapshot: (work) => patiently(() => transaction('BEGIN', work)),
    close: () =>
      inTurn(async () => {
        if (!connection.open) return
        statements.clear()
        if (configured) foldJournal(connection)
        connection.close()
      }),
  }
}

async function connect(path: string): Promise<Libsql.Database> {
  try {
    const { default: Connection } = await import('libsql')
    return new Connection(path, { timeout: 0 })
  } catch (error) {
    throw storeError(path, error)
  }
}

/** libsql really closes only once its statements are collected. Until then, leave all the data in the main file. */
function foldJournal(connection: Libsql.Database): void {
  try {
    connection.exec('PRAGMA wal_checkpoint(TRUNCATE)')
  } catch {
    // What was committed is durable in the journal, and the next process to close folds it in.
  }
}

const SQLITE_BUSY = 5
const SQLITE_PROTOCOL = 15

/** Whether another process holds a lock. The low byte of an extended result code is its primary code. */
function isBusy(error: unknown): boolean {
  const code = ((error as { rawCode?: number }).rawCode ?? 0) & 0xff
  return code === SQLITE_BUSY || code === SQLITE_PROTOCOL
}
