import type { Pool, PoolClient } from 'pg'
import { XttpsError } from '../../../crypto-core/error.ts'
import { ignore } from '../../runtime/async.ts'
import { type Database, LOCK_TIMEOUT, placeholders, type Sql, storeError, type Value } from './database.ts'
import { CONNECT_TIMEOUT, Connections } from './postgres-connections.ts'
import { BEGIN_WRITE, endSilentWriters, sendHeartbeats } from './postgres-writers.ts'

const BIGINT = 20
const ROWS_PER_INSERT = 1000
const BEGIN_SNAPSHOT = 'BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY'

export async function openPostgres(url: string): Promise<Database> {
  const { pool, connections } = await createPool(url)
  const fail = (error: unknown): never => {
    throw storeError('PostgreSQL', error)
  }

  async function read<Row>(text: string, values: readonly Value[] = []): Promise<Row[]> {
    const { client, result } = await connections.begin(text, [...values])
    client.release()
    return result.rows as Row[]
  }

  /** Does the work of a transaction that has begun, and ends it. */
  async function complete<T>(client: PoolClient, work: (sql: Sql) => Promise<T>): Promise<T> {
    let broken = false
    try {
      const result = await work(sqlOver(connections, client))
      // After a failure that nobody saw, such as a heartbeat's, COMMIT rolls back and reports no error.
      const { command } = await connections.query(client, 'COMMIT')
      if (command !== 'COMMIT') throw new Error('it rolled the transaction back')
      return result
    } catch (error) {
      await connections.query(client, 'ROLLBACK').catch(() => {
        broken = true
      })
      throw error
    } finally {
      client.release(broken)
    }
  }

  async function write<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    const { client } = await connections.begin(BEGIN_WRITE).finally(endSilentWriters(read))
    return complete(client, async (sql) => {
      const stopHeartbeats = sendHeartbeats(sql.query)
      try {
        return await work(sql)
      } finally {
        stopHeartbeats()
      }
    })
  }

  async function snapshot<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    return complete((await connections.begin(BEGIN_SNAPSHOT)).client, work)
  }

  // Writers queue here and not on the lock, so that they cannot take every connection from the readers.
  let lastWrite: Promise<unknown> = Promise.resolve()
  return {
    kind: 'postgres',
    query: <Row>(text: string, values?: readonly Value[]): Promise<Row[]> => read<Row>(text, values).catch(fail),
    write<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
      const result = lastWrite.then(() => write(work)).catch(fail)
      lastWrite = result.catch(ignore)
      return result
    },
    snapshot: (work) => snapshot(work).catch(fail),
    async close(): Promise<void> {
      await lastWrite
      if (!pool.ending) await pool.end()
    },
  }
}

async function createPool(url: string): Promise<{ pool: Pool; connections: Connections }> {
  if (!/^postgres(ql)?:\/\//i.test(url)) {
    throw new XttpsError('INVALID_ARGUMENT', 'The database must be a URL such as postgres://user@host/name.')
  }
  const { default: pg } = await import('pg').catch((cause: unknown) => {
    throw new XttpsError('UNSUPPORTED', 'PostgreSQL needs the package pg. Run: npm install pg', { cause })
  })
  // pg gives BIGINT as text. Every number stored here is a safe integer.
  const types = new pg.TypeOverrides()
  types.setTypeParser(BIGINT, Number)
  const settings = { connectionString: url, connectionTimeoutMillis: CONNECT_TIMEOUT }
  const pool = new pg.Pool({
    ...settings,
    types,
    max: 5,
    keepAlive: true,
    allowExitOnIdle: true,
    query_timeout: 2 * LOCK_TIMEOUT,
  })
  return {
    pool,
    connections: new Connections(pool, () => new pg.Client({ ...settings, query_timeout: CONNECT_TIMEOUT })),
  }
}

function sqlOver(connections: Connections, client: PoolClient): Sql {
  return {
    query: async <Row>(text: string, values: readonly Value[] = []): Promise<Row[]> =>
      (await connections.query(client, text, [...values])).rows as Row[],
    async insert(table: string, rows: readonly object[]): Promise<void> {
      const columns = Object.keys(rows[0] ?? {})
      for (let start = 0; start < rows.length; start += ROWS_PER_INSERT) {
        const part = rows.slice(start, start + ROWS_PER_INSERT) as Record<string, Value>[]
        const tuples = part.map((_, index) => `(${placeholders(columns.length, index * columns.length + 1)})`)
        const values = part.flatMap((row) => columns.map((column) => row[column]))
        await connections.query(
          client,
          `INSERT INTO ${table} (${columns.join(', ')}) VALUES ${tuples.join(', ')}`,
          values,
        )
      }
    },
  }
}
