import type { Pool, PoolClient } from 'pg'
import { XttpsError } from '../../../crypto-core/error.ts'
import { ignore } from '../../runtime/async.ts'
import { type Database, LOCK_TIMEOUT, placeholders, type Sql, storeError, type Value } from './database.ts'
import { CONNECT_TIMEOUT, Connections } from './postgres-connections.ts'

/** "xssl" in ASCII: the advisory lock that puts writers in single file, as SQLite does. */
const WRITER_LOCK = 0x7873736c
const BIGINT = 20
const ROWS_PER_INSERT = 1000

// Read committed, whatever the server's default: each statement must see what the last holder of the lock wrote.
// Synchronous too: a commit that a crash can take back is a revocation that was reported and never made.
// The idle timeout frees the lock of a node that lost its network in mid-transaction.
const BEGIN_WRITE = `BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = ${LOCK_TIMEOUT};
  SET LOCAL idle_in_transaction_session_timeout = ${LOCK_TIMEOUT / 2};
  SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') <> 'remote_apply';
  SELECT pg_advisory_xact_lock(${WRITER_LOCK})`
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

  async function transaction<T>(begin: string, work: (sql: Sql) => Promise<T>): Promise<T> {
    const { client } = await connections.begin(begin)
    let broken = false
    try {
      const result = await work(sqlOver(connections, client))
      await connections.query(client, 'COMMIT')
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

  // Writers queue here and not on the lock, so that they cannot take every connection from the readers.
  let lastWrite: Promise<unknown> = Promise.resolve()
  return {
    kind: 'postgres',
    query: <Row>(text: string, values?: readonly Value[]): Promise<Row[]> => read<Row>(text, values).catch(fail),
    write<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
      const result = lastWrite.then(() => transaction(BEGIN_WRITE, work)).catch(fail)
      lastWrite = result.catch(ignore)
      return result
    },
    snapshot: (work) => transaction(BEGIN_SNAPSHOT, work).catch(fail),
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
