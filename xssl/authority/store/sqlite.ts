import { statSync } from 'node:fs'
import type Libsql from 'libsql'
import { XttpsError } from '../../../crypto-core/error.ts'
import { pause } from '../../runtime/timers.ts'
import { type Database, LOCK_TIMEOUT, placeholders, type Sql, storeError, type Value } from './database.ts'

/** The size at which the write-ahead log is folded into the main file. */
export const JOURNAL_LIMIT = 4 * 1024 * 1024
const SQLITE_BUSY = 5
const SQLITE_PROTOCOL = 15

/** `DELETE` is for a file that one process fills and that must then stand alone, such as a backup. */
type Journal = 'WAL' | 'DELETE'

function withoutBinary(cause: unknown): never {
  const remedy = 'Install xttps on this platform, and without --omit=optional.'
  throw new XttpsError('UNSUPPORTED', `The authority needs SQLite, whose binary did not load. ${remedy}`, { cause })
}

export async function openSqlite(path: string, journal: Journal = 'WAL'): Promise<Database> {
  try {
    const { default: Connection } = await import('libsql').catch(withoutBinary)
    return new Sqlite(path, journal, (file) => new Connection(file, { timeout: 0 }))
  } catch (error) {
    throw storeError(path, error)
  }
}

/**
 * One connection, used by one operation at a time, so that no reader sees a transaction that is still open. SQLite's
 * own busy timeout would block the event loop, and with it a service: a locked database is waited for here instead.
 *
 * libsql closes a connection only once its statements have been collected, and Windows cannot delete an open file. So
 * the connection is to an empty database in memory, and the file is attached to it: detaching closes the file at once.
 */
class Sqlite implements Database {
  readonly kind = 'sqlite'
  readonly #path: string
  readonly #journal: Journal
  readonly #connect: (file: string) => Libsql.Database
  readonly #connection: Libsql.Database
  readonly #inode: number | undefined
  readonly #statements = new Map<string, Libsql.Statement>()
  #last: Promise<unknown> = Promise.resolve()
  #attached = false
  #configured = false
  #hasWritten = false

  readonly #sql: Sql = {
    // Values go as one array: libsql takes a lone null for named parameters.
    query: async <Row>(text: string, values: readonly Value[] = []): Promise<Row[]> =>
      this.#prepare(text).all(values) as Row[],
    insert: async (table: string, rows: readonly object[]): Promise<void> => {
      const columns = Object.keys(rows[0] ?? {})
      if (columns.length === 0) return
      const statement = this.#prepare(
        `INSERT INTO ${table} (${columns.join(', ')}) VALUES (${placeholders(columns.length)})`,
      )
      for (const row of rows) statement.run(columns.map((column) => (row as Record<string, Value>)[column]))
    },
  }

  constructor(path: string, journal: Journal, connect: (file: string) => Libsql.Database) {
    this.#path = path
    this.#journal = journal
    this.#connect = connect
    this.#connection = connect(':memory:')
    this.#inode = statSync(path).ino
  }

  query<Row>(text: string, values?: readonly Value[]): Promise<Row[]> {
    return this.#retryWhileBusy(() => this.#sql.query(text, values))
  }

  write<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    return this.#retryWhileBusy(() => {
      if ((statSync(`${this.#path}-wal`, { throwIfNoEntry: false })?.size ?? 0) > JOURNAL_LIMIT) this.#foldJournal()
      this.#hasWritten = true
      return this.#transaction('BEGIN IMMEDIATE', work)
    })
  }

  snapshot<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    return this.#retryWhileBusy(() => this.#transaction('BEGIN', work))
  }

  close(): Promise<void> {
    return this.#inTurn(async () => {
      if (!this.#connection.open) return
      try {
        if (this.#hasWritten && this.#journal === 'WAL' && this.#isInPlace()) this.#foldJournal()
      } catch {
        // What was committed is durable in the journal, and the writer that holds the lock will fold it in.
      }
      this.#statements.clear()
      try {
        if (this.#attached) this.#connection.exec('DETACH file')
      } finally {
        this.#connection.close()
      }
    })
  }

  /**
   * SQLite before 3.51.3, which libsql embeds, can lose commits when one process checkpoints just as another restarts
   * the journal (the "WAL-reset bug"). So automatic checkpoints are off, and ours run while a second connection holds
   * the writers' lock.
   */
  #foldJournal(): void {
    const guard = this.#connect(this.#path)
    try {
      guard.exec('BEGIN IMMEDIATE')
      this.#connection.exec('PRAGMA file.wal_checkpoint(PASSIVE)')
    } finally {
      if (guard.inTransaction) guard.exec('ROLLBACK')
      guard.close()
    }
  }

  #prepare(text: string): Libsql.Statement {
    const statement = this.#statements.get(text) ?? this.#connection.prepare(forAttachedFile(text))
    this.#statements.set(text, statement)
    return statement
  }

  #isInPlace(): boolean {
    return statSync(this.#path, { throwIfNoEntry: false })?.ino === this.#inode
  }

  #ready(): void {
    // libsql aborts the process when a closed connection is used.
    if (!this.#connection.open) throw new XttpsError('STORE_UNAVAILABLE', 'The authority is closed. Open it again.')
    // A service that kept reading a replaced file would sign fresh lists that miss every later revocation.
    if (!this.#isInPlace()) {
      throw new XttpsError(
        'STORE_UNAVAILABLE',
        "The authority's database was removed or replaced. Restart this process.",
      )
    }
    if (this.#configured) return
    if (!this.#attached) this.#connection.exec(`ATTACH '${this.#path.replaceAll("'", "''")}' AS file`)
    this.#attached = true
    this.#connection.exec(`PRAGMA file.journal_mode = ${this.#journal}; PRAGMA file.synchronous = FULL;
      PRAGMA wal_autocheckpoint = 0; PRAGMA file.journal_size_limit = ${JOURNAL_LIMIT}`)
    this.#configured = true
  }

  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#last.then(work)
    this.#last = result.catch(() => undefined)
    return result
  }

  async #retryWhileBusy<T>(work: () => Promise<T>): Promise<T> {
    const deadline = sinceStart() + LOCK_TIMEOUT
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.#inTurn(() => {
          this.#ready()
          return work()
        })
      } catch (error) {
        if (!isBusy(error) || sinceStart() > deadline) throw storeError(this.#path, error)
        await pause(1 + Math.random() * Math.min(attempt * 2, 20))
      }
    }
  }

  async #transaction<T>(begin: string, work: (sql: Sql) => Promise<T>): Promise<T> {
    this.#connection.exec(begin)
    try {
      const result = await work(this.#sql)
      this.#connection.exec('COMMIT')
      return result
    } catch (error) {
      if (this.#connection.inTransaction) this.#connection.exec('ROLLBACK')
      throw error
    }
  }
}

/** SQLite finds a table in whichever database has it, and must be told where for anything else. */
function forAttachedFile(text: string): string {
  return text
    .replace(/^(CREATE TABLE|CREATE INDEX|PRAGMA) |FROM (?=sqlite_master)/, '$&file.')
    .replace(/\$(?=\d)/g, '?')
}

/** A monotonic clock. `steadyClock` would load Node's `performance` module, which slows a short command. */
function sinceStart(): number {
  return process.uptime() * 1000
}

/** Whether another process holds a lock. The low byte of an extended result code is its primary code. */
function isBusy(error: unknown): boolean {
  const code = ((error as { rawCode?: number } | undefined)?.rawCode ?? 0) & 0xff
  return code === SQLITE_BUSY || code === SQLITE_PROTOCOL
}
