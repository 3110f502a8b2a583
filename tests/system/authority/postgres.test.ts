import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest'
import { createAuthority, restoreAuthority } from 'xttps/authority'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { enroll } from '../../../xssl/enrolment/enroll.ts'
import { available, type Postgres, startPostgres } from '../../support/services.ts'
import { authorityContract } from '../../xssl/authority/contract.ts'
import { expectCode, listedSerials, listen, PATIENCE, reopen, setUp, subscribe } from '../../xssl/authority/helpers.ts'

describe.skipIf(!available('initdb'))('PostgreSQL', () => {
  let postgres: Postgres
  beforeAll(async () => {
    postgres = await startPostgres()
  })
  afterAll(() => postgres?.stop())

  authorityContract('postgres', () => postgres.createDatabase())

  test('takes over all the data of SQLite, and stops those who still have the old file open', async () => {
    const ca = await setUp()
    await ca.authority.issueBatch(Array.from({ length: 1100 }, (_, index) => ({ subject: `node-${index}` })))
    await ca.revoke('node-7')
    const { token } = await ca.authority.createToken({ subject: 'late' })
    const [records, checkpoint] = [await ca.authority.list(), await ca.authority.checkpoint()]
    const stale = await reopen(ca.dir)
    const url = await postgres.createDatabase()
    await expectCode(reopen(ca.dir, { database: url }), 'NOT_FOUND')

    expect((await ca.authority.moveTo(url)).rows).toBeGreaterThan(4000)
    const moved = await reopen(ca.dir)
    expect(await moved.moveTo(url)).toEqual({ rows: 0 })
    await expectCode(moved.moveTo(`${url}_other`), 'INVALID_ARGUMENT', /already/)
    expect(await moved.status()).toMatchObject({ database: 'postgres' })
    expect(await moved.list()).toEqual(records)
    expect(await moved.checkpoint()).toMatchObject({ root: checkpoint.root, size: 1102 })
    expect(await listedSerials(ca.url, ca.root)).toHaveLength(1)
    await enroll({ token })
    await expectCode(stale.revoke('node-8'), 'STORE_UNAVAILABLE', /moved/)

    const other = await setUp()
    await expectCode(other.authority.moveTo(url), 'ALREADY_EXISTS')
    await other.issue('still here')
    await expectCode(createAuthority(join(ca.scratch, 'new'), { name: 'New', database: url }), 'ALREADY_EXISTS')
  })

  test("commits synchronously whatever the server's default", async () => {
    const database = await postgres.createDatabase()
    await postgres.query(`ALTER DATABASE ${database.split('/').at(-1)} SET synchronous_commit = off`)
    const store = coreOf((await setUp({ database })).authority).database
    expect(await store.query("SELECT current_setting('synchronous_commit') AS outside")).toEqual([{ outside: 'off' }])
    const inside = await store.write((sql) => sql.query("SELECT current_setting('synchronous_commit') AS inside"))
    expect(inside).toEqual([{ inside: 'on' }])
  })

  test("refuses another authority's database, with or without the keys, and takes its own under any URL", async () => {
    const database = await postgres.createDatabase()
    const ca = await setUp({ database })
    const below = join(ca.scratch, 'below')
    await ca.authority.createIntermediate({ name: 'Below', dir: below })
    const stranger = (await setUp()).dir
    for (const _ of ['with keys', 'without']) {
      await reopen(ca.dir, { database: `${database}?application_name=other` })
      for (const dir of [below, stranger])
        await expectCode(reopen(dir, { database }), 'INVALID_ARGUMENT', /another authority/)
      for (const dir of [ca.dir, below, stranger]) rmSync(join(dir, 'keys'), { recursive: true, force: true })
    }
    rmSync(join(stranger, 'authority.db'))
    await expectCode(reopen(stranger, { database }), 'INVALID_ARGUMENT', /another authority/)
  })

  test('after a restore, says which database is used, and stops a service that is left on the old one', async () => {
    const database = await postgres.createDatabase()
    const ca = await setUp({ database })
    expect((await listen(ca.dir, { database: `${database}?application_name=other` })).warnings).toEqual([])
    await ca.authority.backup(join(ca.scratch, 'backup'))
    rmSync(ca.dir, { recursive: true })
    await restoreAuthority(join(ca.scratch, 'backup'), ca.dir)
    await expectCode(ca.authority.bar('alice'), 'STORE_UNAVAILABLE', /no longer names PostgreSQL/)

    expect((await listen(ca.dir, { database })).warnings).toEqual([
      expect.stringMatching(/authority\.db.*XSSL_DATABASE/),
    ])
    rmSync(join(ca.dir, 'authority.db'))
    const { authority, warnings } = await listen(ca.dir, { database })
    await authority.bar('alice')
    expect(warnings).toEqual([])
  })

  test('a new issuer says that other nodes need its key', async () => {
    const { authority, warnings } = await listen((await setUp({ database: await postgres.createDatabase() })).dir)
    await authority.rotateRoot()
    await authority.createIntermediate({ name: 'Team' })
    expect(warnings).toEqual(Array(2).fill(expect.stringMatching(/^Copy keys\/ .* other node/)))
  })

  test('recovers from cut connections, and keeps its password out of errors', async () => {
    const database = await postgres.createDatabase()
    const ca = await setUp({ database, service: { onError: () => undefined } })
    const stream = await subscribe(ca.url, ca.root)
    await ca.issue('alice')
    const name = database.split('/').at(-1)
    await postgres.query(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '${name}'`)
    await vi.waitFor(() => ca.revoke('alice'), PATIENCE)
    await vi.waitFor(() => expect(stream.numbers.length).toBeGreaterThan(1), PATIENCE)

    const wrong = `${postgres.url.replace('test@', 'test:hunter2@')}_absent`
    await expectCode(reopen(ca.dir, { database: wrong }), 'STORE_UNAVAILABLE', /^(?!.*hunter2).*does not exist/)
  })
})
