// After a failover, or behind a firewall that forgot it, a connection goes silent and reports no error for minutes. A
// deadline cannot tell that from a slow statement or a wait for a lock, so the server is asked over a new connection.
import type { Socket } from 'node:net'
import type { Client, Pool, PoolClient, QueryResult } from 'pg'
import { ignore } from '../../runtime/async.ts'
import { every, pause } from '../../runtime/timers.ts'

/** A statement that brings no byte for this long is asked about, and again at this interval. */
const SILENCE = 1000
/** How long an answer may trail the news that the server is done with its statement. */
const GRACE = 250
/** A statement is given time to upload at this many bytes a millisecond. */
const MIN_UPLOAD_RATE = 256
export const CONNECT_TIMEOUT = 3000
const ATTEMPTS = 3

// Behind a pooler the process ID is not the server's, and only the text finds the statement.
const IS_AT_WORK = `SELECT 1 FROM pg_stat_activity WHERE usename = current_user AND state NOT LIKE 'idle%'
  AND wait_event IS DISTINCT FROM 'ClientWrite' AND pid <> pg_backend_pid()
  AND (pid = $1 OR (left(query, 60) = left($2, 60) AND query_start < now() - interval '${SILENCE / 2} milliseconds'))`
// A lost transaction would keep the writers' lock, and so hold up revocations on every node.
const END_TRANSACTION = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
  WHERE usename = current_user AND pid = $1 AND state LIKE 'idle in transaction%'`

/** pg has these members, and its types lack one. */
type Connection = PoolClient & { readonly processID: number; readonly connection: { readonly stream: Socket } }

function socketOf(client: PoolClient): Socket {
  return (client as Connection).connection.stream
}

class WentSilent extends Error {
  constructor() {
    super('its connection went silent')
  }
}

/** A pool whose statements fail within seconds if their connection is lost. */
export class Connections {
  readonly #pool: Pool
  readonly #newClient: () => Client
  /** Connections are lost together, so one loss retires all that were open at the time. */
  #current = new WeakSet<PoolClient>()
  readonly #lastStatements = new WeakMap<PoolClient, Promise<unknown>>()

  constructor(pool: Pool, newClient: () => Client) {
    this.#pool = pool
    this.#newClient = newClient
    // pg emits 'error' when a connection breaks between queries, which unheard would end the process.
    pool.on('error', ignore).on('connect', (client) => this.#current.add(client.on('error', ignore)))
  }

  /** Runs a statement that is safe to repeat, on another connection if need be. The caller releases the one that answered. */
  async begin(text: string, values: unknown[] = []): Promise<{ client: PoolClient; result: QueryResult }> {
    for (let attempt = 1; ; attempt++) {
      let client: PoolClient | undefined
      try {
        client = await this.#take()
        return { client, result: await this.query(client, text, values) }
      } catch (error) {
        client?.release(true)
        const isLate = !client && /timeout/.test(String(error))
        if (attempt === ATTEMPTS || !(isLate || error instanceof WentSilent)) throw error
      }
    }
  }

  /** Statements on one connection take turns, so that each one's silence is its own. */
  query(client: PoolClient, text: string, values: unknown[] = []): Promise<QueryResult> {
    const turn = this.#lastStatements.get(client) ?? Promise.resolve()
    const result = turn.then(() => this.#watch(client, text, values))
    this.#lastStatements.set(client, result.then(ignore, ignore))
    return result
  }

  async #watch(client: PoolClient, text: string, values: unknown[]): Promise<QueryResult> {
    const stream = socketOf(client)
    const before = stream.bytesWritten
    const answer = client.query(text, values)
    let uploadTime = (stream.bytesWritten - before) / MIN_UPLOAD_RATE
    let [heard, isAnswered, isAsking] = [stream.bytesRead, false, false]
    const isSilent = (): boolean => !isAnswered && stream.bytesRead === heard
    const stop = every(SILENCE, async () => {
      uploadTime -= SILENCE
      if (isAsking) return
      isAsking = true
      if (isSilent() && uploadTime < 0) await this.#dropIfLost(client as Connection, text, isSilent)
      heard = stream.bytesRead
      isAsking = false
    })
    return answer.finally(() => {
      isAnswered = true
      stop()
    })
  }

  async #take(): Promise<PoolClient> {
    while (true) {
      const client = await this.#pool.connect()
      if (this.#current.has(client)) return client
      client.release(true)
      socketOf(client).destroy()
    }
  }

  async #dropIfLost(client: Connection, text: string, isSilent: () => boolean): Promise<void> {
    const probe = this.#newClient().on('error', ignore)
    try {
      await probe.connect()
      if ((await probe.query(IS_AT_WORK, [client.processID, text])).rows.length > 0) return
      await pause(GRACE)
      if (!isSilent()) return
      this.#current = new WeakSet()
      socketOf(client).destroy(new WentSilent())
      await probe.query(END_TRANSACTION, [client.processID])
    } catch {
      // Then a new connection would do no better, and the statement may as well wait.
    } finally {
      probe.end().catch(ignore)
    }
  }
}
