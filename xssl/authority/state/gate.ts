// The one way to an open authority's database. Whatever must hold for every change is checked here, and not by callers.
import { XttpsError } from '../../../crypto-core/error.ts'
import type { Database, Reader, Sql, Value } from '../store/database.ts'
import { assertKnownSchema } from '../store/schema.ts'
import { readConfig } from './directory.ts'
import { loadIssuers } from './issuers.ts'

/** A change would pass no check outside `write`. */
function readOnly(reader: Reader): Reader {
  return {
    async query<Row>(text: string, values?: readonly Value[]): Promise<Row[]> {
      if (/^\s*SELECT\s[^;]*$/.test(text)) return reader.query<Row>(text, values)
      throw new XttpsError('INVALID_ARGUMENT', 'Outside a write, the database takes only SELECT.')
    },
  }
}

/** Keeps the connection to itself, so that no operation can write around it. */
export class Gate implements Reader {
  readonly #dir: string
  #database: Database
  /** The PostgreSQL URL that the directory named when this connection was made. */
  #recorded: string | undefined

  constructor(dir: string, database: Database, recorded: string | undefined) {
    this.#dir = dir
    this.#database = database
    this.#recorded = recorded
  }

  get kind(): Database['kind'] {
    return this.#database.kind
  }

  query<Row>(text: string, values?: readonly Value[]): Promise<Row[]> {
    return readOnly(this.#database).query(text, values)
  }

  /** Sees one moment of the database, and holds up no other process. */
  snapshot<T>(work: (sql: Reader) => Promise<T>): Promise<T> {
    return this.#database.snapshot((sql) => work(readOnly(sql)))
  }

  /** Runs alone among the writers of all processes, wholly or not at all, and is on disk when it resolves. */
  write<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    return this.#database.write(async (sql) => {
      await this.#assertCurrent(sql)
      return work(sql)
    })
  }

  /** Goes on with the database that the data has moved to. */
  async switchTo(database: Database, url: string): Promise<void> {
    const former = this.#database
    this.#database = database
    this.#recorded = url
    await former.close()
  }

  close(): Promise<void> {
    return this.#database.close()
  }

  /** A change to a database that the authority has left would be reported, and reach nobody. */
  async #assertCurrent(sql: Reader): Promise<void> {
    await assertKnownSchema(sql)
    // This throws once the data has moved. SQLite itself notices a file that was replaced.
    await loadIssuers(sql)
    if (this.#recorded === undefined) return
    const config = await readConfig(this.#dir).catch(() => undefined)
    if (config && config.database === undefined) {
      const message = "The authority's directory no longer names PostgreSQL, as after a restore. Restart this process."
      throw new XttpsError('STORE_UNAVAILABLE', message)
    }
  }
}
