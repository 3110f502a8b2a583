import { cpSync, existsSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { ed25519 } from '@noble/curves/ed25519.js'
import { expect, test, vi } from 'vitest'
import { createAuthority, restoreAuthority } from 'xttps/authority'
import { generateKey } from '../../../crypto-core/signature.ts'
import { MAX_BATCH } from '../../../xssl/authority/issuing/issue.ts'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { JOURNAL_LIMIT } from '../../../xssl/authority/store/sqlite.ts'
import { createRequest } from '../../../xssl/certificate/request.ts'
import { auditLog } from '../../../xssl/log/audit.ts'
import { parseTrust } from '../../../xssl/trust/trust.ts'
import { DAY, expectCode, MINUTE, reopen, setUp, validate } from './helpers.ts'

test('a new directory keeps its secrets to its owner, and is never overwritten', async () => {
  const ca = await setUp()
  const [key] = readdirSync(join(ca.dir, 'keys'))
  const modes = ['.', 'authority.json', 'authority.db', `keys/${key}`].map(
    (name) => statSync(join(ca.dir, name)).mode & 0o777,
  )
  expect(modes).toEqual([0o700, 0o600, 0o600, 0o600])
  validate(await ca.issue('alice'), parseTrust(readFileSync(join(ca.dir, 'root.cert.json'))))
  await expectCode(createAuthority(ca.dir, { name: 'Again' }), 'ALREADY_EXISTS')
  await ca.issue('bob')

  const raced = join(ca.scratch, 'raced')
  const results = await Promise.allSettled(
    ['A', 'B'].map(async (name) => (await createAuthority(raced, { name })).close()),
  )
  expect(results.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected'])
  await (await reopen(raced)).issue({ subject: 'carol' })
})

test('a failed creation leaves nothing in the way of the next', async () => {
  const { scratch } = await setUp()
  const dir = join(scratch, 'second')
  for (const options of [
    { name: '' },
    { name: 'A', url: 'ftp://a' },
    { name: 'A', database: 'mysql://a' },
    { name: 'A', password: '' },
  ]) {
    await expectCode(createAuthority(dir, options), 'INVALID_ARGUMENT')
  }
  await (await createAuthority(dir, { name: 'A' })).close()
})

test('opening names what is wrong with a directory', async () => {
  const ca = await setUp()
  await expectCode(reopen(ca.scratch), 'NOT_FOUND', /xssl init/)
  const settings = join(ca.dir, 'authority.json')
  writeFileSync(settings, Buffer.from('\ufeff{\r\n "version": 1\r\n}\r\n', 'utf16le'))
  const closed = await reopen(ca.dir)
  await closed.close()
  await expectCode(closed.list(), 'STORE_UNAVAILABLE', /closed/)

  writeFileSync(settings, '{ "version": 2, "new": true }')
  await expectCode(reopen(ca.dir), 'UNSUPPORTED', /Upgrade/)
  writeFileSync(settings, '{ "version": 1, "databse": "postgres://" }')
  await expectCode(reopen(ca.dir), 'MALFORMED', /databse/)
  writeFileSync(settings, '{ "version": 1 }')

  rmSync(join(ca.dir, 'authority.db'))
  await expectCode(reopen(ca.dir), 'NOT_FOUND', /backup/)
  writeFileSync(join(ca.dir, 'authority.db'), 'text'.repeat(1000))
  await expectCode(ca.authority.list(), 'STORE_UNAVAILABLE', /replaced/)
})

test('certificates are backdated five minutes, last 90 days, and never outlive their issuer', async () => {
  const start = Date.parse('2030-01-01T00:00:00Z')
  let time = start
  const ca = await setUp({ now: () => time, validFor: 400 * DAY })
  const first = await ca.authority.issue({ subject: 'alice' })
  expect(first).toMatchObject({ clamped: false, warnings: [] })
  expect(first.certificate).toMatchObject({ valid_from: '2029-12-31T23:55:00Z', valid_to: '2030-04-01T00:00:00Z' })
  validate(first, ca.trust, start - MINUTE / 2)

  time = start + 350 * DAY
  const late = await ca.authority.issue({ subject: 'bob' })
  expect(late).toMatchObject({ clamped: true, certificate: { valid_to: ca.root.valid_to } })
  expect(late.warnings).toEqual([expect.stringMatching(/cut short/), expect.stringMatching(/expires at .* Rotate/)])
  expect((await ca.authority.status()).warnings).toEqual([late.warnings[1]])

  time = start + 401 * DAY
  await expectCode(ca.issue('carol'), 'CERT_EXPIRED')
  await ca.authority.rotateRoot()
  validate(await ca.issue('carol'), parseTrust(await ca.authority.roots()), time)
})

test('issue makes only leaves, and no key outside the prime-order subgroup is certified', async () => {
  const ca = await setUp()
  for (const usage of [['issuer'], ['status'], 'client'])
    await expectCode(ca.issue('x', { usage } as never), 'INVALID_ARGUMENT')
  for (const smuggled of [{ serial: '0'.repeat(32) }, { revocationUrl: 'http://127.0.0.1:1' }, { constraints: {} }])
    await expectCode(ca.issue('x', smuggled as never), 'INVALID_ARGUMENT')

  const orderTwo = ed25519.Point.fromHex(`ec${'ff'.repeat(30)}7f`)
  for (const point of [orderTwo, ed25519.Point.BASE.add(orderTwo)]) {
    await expectCode(
      ca.issue('x', { publicKey: { algorithm: 'ed25519', bytes: point.toBytes() as never } }),
      'KEY_INVALID',
    )
  }
  for (const size of [MAX_BATCH + 1, MAX_BATCH * 10]) {
    await expectCode(ca.authority.issueBatch(Array(size).fill({ subject: 'x' })), 'LIMIT_EXCEEDED')
  }
  await expectCode(ca.authority.issueBatch(Array(MAX_BATCH).fill({ subject: '' })), 'INVALID_ARGUMENT')
  await expectCode(ca.authority.issue(undefined as never), 'INVALID_ARGUMENT')
})

test('a request must prove its key, and gets roles only from the operator', async () => {
  const ca = await setUp()
  const key = generateKey('ecdsa-p256')
  const request = await createRequest(
    { subject: 'api', dns: ['api.test'], roles: ['admin', 'read'], metadata: { tenant: 1 } },
    key,
  )
  const issued = await ca.authority.issueFromRequest(JSON.stringify(request), { roles: ['read'] })
  expect(issued.key).toBeUndefined()
  expect(issued.certificate.public_key).toEqual(request.public_key)
  expect(issued.certificate.extensions).toEqual({
    usage: ['client', 'server'],
    dns: ['api.test'],
    roles: ['read'],
    revocation: { url: ca.url },
  })
  expect(issued.warnings).toEqual([expect.stringMatching(/not granted: admin/), expect.stringMatching(/metadata/)])
  await expectCode(ca.authority.issueFromRequest({ ...request, subject: 'other' }), 'CERT_KEY_NOT_PROVEN')
})

test('a key held elsewhere signs through the Signer seam, and leaves no file', async () => {
  const key = generateKey()
  const signer = { publicKey: key.publicKey, sign: async (message: Uint8Array) => key.sign(message) }
  const ca = await setUp({ signer })
  expect(readdirSync(join(ca.dir, 'keys'))).toEqual([])
  validate(await (await reopen(ca.dir, { signers: [signer] })).issue({ subject: 'alice' }), ca.trust)
  await expectCode((await reopen(ca.dir)).issue({ subject: 'bob' }), 'NOT_FOUND', /key/)
})

test('a password is asked for once and only to sign, and protects the keys that follow', async () => {
  const ca = await setUp({ password: 'first' })
  await expectCode((await reopen(ca.dir)).issue({ subject: 'a' }), 'PASSWORD_REQUIRED')
  await expectCode((await reopen(ca.dir, { password: 'wrong' })).unlock(), 'PASSWORD_INCORRECT')
  const password = vi.fn(() => 'first')
  const authority = await reopen(ca.dir, { password })
  await ca.issue('alice')
  await authority.revoke('alice')
  await authority.status()
  await authority.createToken({ subject: 'bob' })
  expect(password).not.toHaveBeenCalled()

  await authority.createIntermediate({ name: 'Online' })
  const pems = () => readdirSync(join(ca.dir, 'keys')).map((name) => readFileSync(join(ca.dir, 'keys', name), 'utf8'))
  expect(pems()).toEqual([expect.stringContaining('ENCRYPTED'), expect.stringContaining('ENCRYPTED')])
  await authority.changePassword(undefined)
  expect(password).toHaveBeenCalledOnce()
  validate(await (await reopen(ca.dir)).issue({ subject: 'carol' }), ca.trust)
})

test("another authority's key file is refused", async () => {
  const [ca, other] = [await setUp(), await setUp()]
  const [[own], [foreign]] = [await ca.authority.issuers(), await other.authority.issuers()]
  cpSync(foreign.keyFile as string, own.keyFile as string)
  await expectCode(ca.issue('alice'), 'KEY_INVALID', /not the key of/)
  await expectCode(ca.revoke({ certificate: (await other.issue('bob')).certificate }), 'NOT_FOUND')
  await expectCode(ca.authority.adopt(other.root), 'CERT_UNTRUSTED')
})

test('restoring from anything but a whole backup fails and makes nothing', async () => {
  const ca = await setUp()
  const [file, dir] = [join(ca.scratch, 'backup'), join(ca.scratch, 'restored')]
  await expectCode(restoreAuthority(file, dir), 'FILE_ERROR')
  await expectCode(restoreAuthority(join(ca.dir, 'root.cert.json'), dir), 'WRONG_FILE_KIND')
  await ca.authority.backup(file)
  writeFileSync(file, readFileSync(file).subarray(0, 20_000))
  await expectCode(restoreAuthority(file, dir), 'WRONG_FILE_KIND')
  expect(existsSync(dir)).toBe(false)
})

test('SQLite syncs each commit and never checkpoints by itself, yet its journal stays small', async () => {
  const ca = await setUp()
  const { database } = coreOf(ca.authority)
  const pragma = (name: string) => database.upkeep((sql) => sql.query(`PRAGMA ${name}`))
  expect(await pragma('synchronous')).toEqual([{ synchronous: 2 }])
  expect(await pragma('wal_autocheckpoint')).toEqual([{ wal_autocheckpoint: 0 }])
  await database.upkeep((sql) => sql.query('CREATE TABLE ballast (data TEXT)'))
  for (let round = 0; round < 14; round++)
    await database.upkeep((sql) => sql.insert('ballast', [{ data: 'x'.repeat(2 ** 20) }]))
  expect(statSync(join(ca.dir, 'authority.db-wal')).size).toBeLessThan(1.5 * JOURNAL_LIMIT)
})

test('a directory and a backup of version 1 still open', async () => {
  const { scratch } = await setUp()
  const fixtures = join(import.meta.dirname, '../../fixtures')
  cpSync(join(fixtures, 'authority-v1'), join(scratch, 'copied'), { recursive: true })
  await restoreAuthority(join(fixtures, 'authority-v1.backup'), join(scratch, 'restored'))
  const time = Date.parse('2026-01-02T00:00:00Z')
  for (const dir of ['copied', 'restored'].map((name) => join(scratch, name))) {
    const authority = await reopen(dir, { now: () => time })
    expect((await authority.list()).map(({ certificate, status }) => `${certificate.subject}: ${status}`)).toEqual([
      'Fixture: valid',
      'Fixture issuing: valid',
      'alice: valid',
      'bob: revoked',
    ])
    const issued = await authority.issue({ subject: 'carol' })
    validate(issued, parseTrust(readFileSync(join(dir, 'root.cert.json'))), time)
    expect((await authority.exportList()).entries).toMatchObject([{ reason: 'key-compromise' }])
    expect(await auditLog({ issuer: issued.chain[1], source: await authority.log() })).toMatchObject({ added: 4 })
  }
})
