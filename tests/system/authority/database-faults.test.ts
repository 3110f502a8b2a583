// The service while its PostgreSQL is silent, slow, locked or read-only.
import { once } from 'node:events'
import { rmSync } from 'node:fs'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'
import pg from 'pg'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { restoreAuthority } from 'xttps/authority'
import { openPostgres } from '../../../xssl/authority/store/postgres.ts'
import { deferred } from '../../../xssl/runtime/async.ts'
import { pause } from '../../../xssl/runtime/timers.ts'
import { available, type Postgres, startPostgres } from '../../support/services.ts'
import { listedSerials, PATIENCE, reopen, setUp, subscribe } from '../../xssl/authority/helpers.ts'

/** Stands before the database. `silence` makes the open connections swallow everything, and closes neither end. */
async function forwarder(database: string) {
  const pairs: [Socket, Socket][] = []
  const server = createServer((near) => {
    const far = connect(Number(new URL(database).port), '127.0.0.1')
    for (const socket of [near, far]) socket.on('error', () => undefined)
    near.pipe(far).pipe(near)
    pairs.push([near, far])
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  function close() {
    server.close()
    for (const socket of pairs.flat()) socket.destroy()
  }
  function silence() {
    for (const socket of pairs.flat()) socket.unpipe().resume()
  }
  onTestFinished(close)
  return {
    url: database.replace(/:\d+\//, `:${(server.address() as AddressInfo).port}/`),
    silence,
    close,
    /** No new connection gets through either. */
    cutOff() {
      silence()
      server.close()
    },
  }
}

async function open(url: string) {
  const database = await openPostgres(url)
  onTestFinished(() => database.close())
  return database
}

// A wait that is not bounded takes a minute, and so runs into each test's own limit.
describe.skipIf(!available('initdb'))('PostgreSQL', { timeout: 12_000 }, () => {
  let postgres: Postgres
  beforeAll(async () => {
    postgres = await startPostgres()
  })
  afterAll(() => postgres?.stop())
  const quiet = { onError: () => undefined }

  test('a revocation is announced although all open connections have gone silent', async () => {
    const database = await postgres.createDatabase()
    const ca = await setUp({ database, service: quiet })
    const way = await forwarder(database)
    await ca.start(await reopen(ca.dir, { database: way.url }))
    await ca.issue('alice')
    await Promise.all(Array.from({ length: 10 }, () => listedSerials(ca.url, ca.root)))
    const stream = await subscribe(ca.url, ca.root)
    way.silence()
    await ca.revoke('alice')
    await vi.waitFor(() => expect(stream.numbers.length).toBeGreaterThan(1), PATIENCE)
    expect(await listedSerials(ca.url, ca.root)).toHaveLength(1)
  })

  test('a write that goes silent halfway fails, is not repeated, and frees the lock for the next', async () => {
    const way = await forwarder(await postgres.createDatabase())
    const database = await open(way.url)
    const work = vi.fn(async (sql) => {
      way.silence()
      await sql.query('SELECT 1')
    })
    await expect(database.write(work)).rejects.toThrow('went silent')
    await database.write(async () => way.silence()).catch(() => undefined)
    expect([work.mock.calls.length, await database.write((sql) => sql.query('SELECT 1 AS one'))]).toEqual([
      1,
      [{ one: 1 }],
    ])
  })

  test('a node that is cut off in the middle of a write loses the lock to the next writer', async () => {
    const url = await postgres.createDatabase()
    const way = await forwarder(url)
    const [lost, other] = [await open(way.url), await open(url)]
    await other.query('CREATE TABLE marks (name TEXT)')
    const isCutOff = deferred()
    const writing = lost.write(async (sql) => {
      await sql.insert('marks', [{ name: 'lost' }])
      way.cutOff()
      isCutOff.resolve()
      await sql.query('SELECT 1')
    })
    writing.catch(() => undefined)
    onTestFinished(way.close)
    await isCutOff.promise
    await other.write((sql) => sql.insert('marks', [{ name: 'other' }]))
    expect(await other.query('SELECT name FROM marks')).toEqual([{ name: 'other' }])
  })

  test('a writer that waits for its signer keeps the lock, and so does one of an older version', async () => {
    const [url, olderUrl] = [await postgres.createDatabase(), await postgres.createDatabase()]
    const [slow, next, nextToOlder] = [await open(url), await open(url), await open(olderUrl)]
    const older = new pg.Client(olderUrl)
    await older.connect()
    onTestFinished(() => older.end())
    await older.query(`BEGIN; SELECT pg_advisory_xact_lock(${0x7873736c})`)
    let waiting: Promise<unknown>
    await slow.write(async () => {
      waiting = Promise.all([next, nextToOlder].map((each) => each.write(async () => 'done')))
      await pause(4500)
    })
    await older.query('COMMIT')
    expect(await waiting).toEqual(['done', 'done'])
  })

  test('a write that was rolled back is not reported as done', async () => {
    const database = await open(await postgres.createDatabase())
    await expect(database.write((sql) => sql.query('SELECT 1 / 0').catch(() => []))).rejects.toThrow('rolled')
  })

  test('a slow statement is left to finish', async () => {
    const database = await open(await postgres.createDatabase())
    expect(await database.write((sql) => sql.query('SELECT 1 AS one FROM pg_sleep(1.8)'))).toEqual([{ one: 1 }])
  })

  test.each(['read-only', 'locked'])(
    'a service that starts on a %s database serves lists, and warns',
    async (fault) => {
      const database = await postgres.createDatabase()
      const ca = await setUp({ database, service: quiet })
      await ca.issue('alice')
      await ca.revoke('alice')
      const readOnly = `${database}?options=${encodeURIComponent('-c default_transaction_read_only=on')}`
      await ca.start(await reopen(ca.dir, { database: fault === 'locked' ? database : readOnly }))
      const holder = new pg.Client(database)
      await holder.connect()
      onTestFinished(() => holder.end())
      if (fault === 'locked') await holder.query(`SELECT pg_advisory_lock(${0x7873736c})`)
      expect(await listedSerials(ca.url, ca.root)).toHaveLength(1)
      expect(await (await fetch(`${ca.url}/health`)).json()).toEqual({
        status: 'ok',
        warnings: [expect.stringContaining('took no write')],
      })
    },
  )

  test('a service that cannot read in time is not healthy', async () => {
    const database = await postgres.createDatabase()
    const ca = await setUp({ database, service: quiet })
    const holder = new pg.Client(database)
    await holder.connect()
    onTestFinished(() => holder.end())
    await holder.query('BEGIN; LOCK TABLE xssl_issuers')
    expect((await fetch(`${ca.url}/health`)).status).toBe(503)
  })

  test('a service on a database that its authority has left signs no list', async () => {
    const ca = await setUp({ database: await postgres.createDatabase(), service: quiet })
    await ca.authority.backup(`${ca.scratch}/backup`)
    rmSync(ca.dir, { recursive: true })
    await restoreAuthority(`${ca.scratch}/backup`, ca.dir)
    expect((await fetch(`${ca.url}/crl/${ca.root.identity_hash}`)).status).toBe(503)
  })
})
