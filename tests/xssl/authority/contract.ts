// What an authority does whichever database holds it.
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { restoreAuthority } from 'xttps/authority'
import { generateKey } from '../../../crypto-core/signature.ts'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { connect, readConfig } from '../../../xssl/authority/state/directory.ts'
import { MIGRATIONS, schemaVersion, upgradeSchema } from '../../../xssl/authority/store/schema.ts'
import { enroll } from '../../../xssl/enrolment/enroll.ts'
import { renew } from '../../../xssl/enrolment/renew.ts'
import { auditLog } from '../../../xssl/log/audit.ts'
import type { LogEntry } from '../../../xssl/log/entry.ts'
import { checkLogProof } from '../../../xssl/log/proof.ts'
import { fetchLogProof } from '../../../xssl/log/prove.ts'
import { queryStatus } from '../../../xssl/revocation/following/query.ts'
import { startHost } from '../../support/authority.ts'
import { fullExportContract } from './full-export-contract.ts'
import { DAY, expectCode, fetchList, listedSerials, PATIENCE, reopen, setUp, subscribe, validate } from './helpers.ts'
import { providerContract } from './oidc/contract.ts'

export function authorityContract(kind: 'sqlite' | 'postgres', createDatabase?: () => Promise<string>) {
  const start = async () => setUp({ database: await createDatabase?.() })

  providerContract(createDatabase)
  fullExportContract(createDatabase)

  test('issues, finds, lists and counts, keeping hostile text as text', async () => {
    const ca = await start()
    const subject = `x'); DROP TABLE xssl_certificates; -- $1 ../é`
    const odd = await ca.issue(subject, { dns: ['API.Example.Test.'], roles: ['admin'], metadata: { note: 'a\0b' } })
    await ca.issue('short', { validFor: DAY })
    await ca.issue('soon', { validFor: 2.5 * DAY })
    await ca.issue('gone')
    await ca.revoke('gone')
    ca.advance(2 * DAY)

    expect(validate(odd, ca.trust)).toMatchObject({ subject, dns: ['api.example.test'], roles: ['admin'] })
    expect(await ca.authority.find(subject)).toMatchObject([{ certificate: odd.certificate, status: 'valid' }])
    const subjects = async (filter: object) =>
      (await ca.authority.list(filter)).map((record) => record.certificate.subject)
    expect(await subjects({})).toEqual(['Acme', subject, 'short', 'soon', 'gone'])
    expect(await subjects({ status: 'expired' })).toEqual(['short'])
    expect(await subjects({ status: 'revoked' })).toEqual(['gone'])
    expect(await subjects({ expiresWithin: DAY })).toEqual(['soon'])
    expect(await subjects({ subject: 'soon' })).toEqual(['soon'])
    expect(await subjects({ limit: 1 })).toEqual(['Acme'])
    expect(await ca.authority.status()).toMatchObject({
      database: kind,
      certificates: { valid: 2, expired: 1, revoked: 1, expiringSoon: 1 },
      logSize: 6,
      warnings: [],
    })
  })

  test('revokes by subject, serial, fingerprint and certificate, and fails where nothing matches', async () => {
    const ca = await start()
    const batch = await ca.authority.issueBatch(['a', 'a', 'b', 'c', 'd', 'kept'].map((subject) => ({ subject })))
    const [, , b, c, d] = batch
    expect((await ca.revoke('a')).revoked).toHaveLength(2)
    await ca.revoke(b.certificate.serial.toUpperCase().replace(/..(?!$)/g, '$&:'))
    await ca.revoke({ fingerprint: c.fingerprint.toUpperCase() })
    await ca.revoke({ certificate: d.certificate }, 'superseded')

    const serials = batch.slice(0, 5).map(({ certificate }) => certificate.serial)
    expect((await listedSerials(ca.url, ca.root)).sort()).toEqual(serials.sort())
    expect(await ca.authority.revocationOf(d.certificate)).toMatchObject({ reason: 'superseded' })
    expect(await ca.authority.revocationOf(batch[5].certificate)).toBeUndefined()
    expect(await ca.revoke('d')).toMatchObject({ revoked: [], already: [{ revocation: { reason: 'superseded' } }] })
    for (const target of ['nobody', 'A', '0'.repeat(32), { fingerprint: '0'.repeat(64) }]) {
      await expectCode(ca.revoke(target), 'NOT_FOUND')
    }
    await expectCode(ca.revoke('Acme'), 'INVALID_ARGUMENT', /root/)
    await expectCode(ca.revoke('kept', 'because'), 'INVALID_ARGUMENT')
  })

  test('never certifies a compromised key again, and stores nothing of a batch that holds one', async () => {
    const ca = await start()
    const { publicKey } = generateKey()
    const [first, twin] = await ca.authority.issueBatch(['one', 'two'].map((subject) => ({ subject, publicKey })))
    await ca.revoke('one')
    await ca.revoke('one', 'key-compromise')
    expect(await ca.authority.find(twin.fingerprint)).toMatchObject([{ status: 'revoked' }])
    expect((await fetchList(ca.url, ca.root)).entries).toContainEqual(
      expect.objectContaining({ serial: first.certificate.serial, identity_hash: first.certificate.identity_hash }),
    )

    await ca.authority.createIntermediate({ name: 'Other' })
    const before = await ca.authority.status()
    await expectCode(ca.authority.issueBatch([{ subject: 'fine' }, { subject: 'new', publicKey }]), 'KEY_INVALID')
    expect(await ca.authority.status()).toEqual(before)
  })

  test('a name reaches one kind of thing, and a stronger reason replaces a weaker', async () => {
    const ca = await start()
    const { certificate } = await ca.authority.createIntermediate({ name: 'Team' })
    await ca.authority.createToken({ subject: 'Team' })
    await expectCode(ca.revoke('Team'), 'INVALID_ARGUMENT', /token/)
    await ca.authority.endorse((await (await setUp()).issue('Team')).certificate)
    expect(await ca.authority.revoke('Team', { kind: 'leaf' })).toMatchObject({ tokens: 1, endorsements: [] })
    await expectCode(ca.revoke('Team'), 'INVALID_ARGUMENT', /endorsement/)
    expect((await ca.authority.revoke('Team', { kind: 'endorsement' })).endorsements).toHaveLength(1)
    expect(await ca.authority.revocationOf(certificate)).toBeUndefined()

    const first = await ca.issue('alice')
    const [second] = (await renew(first)).chain
    await ca.revoke(second.serial, 'superseded')
    expect((await renew(first)).chain[0].serial).not.toBe(second.serial)
    for (const reason of ['privilege-withdrawn', 'superseded']) await ca.revoke(second.serial, reason)
    expect(await ca.authority.revocationOf(second)).toMatchObject({ reason: 'privilege-withdrawn' })
    await expectCode(renew(first, { key: generateKey() }), 'CERT_REVOKED')
  })

  test('shortens the life of lists and status responses on every node', async () => {
    const ca = await start()
    const lifeOf = ({ this_update, next_update }) => Date.parse(next_update) - Date.parse(this_update)
    const { certificate } = await ca.issue('alice')
    const before = await fetchList(ca.url, ca.root)
    const other = await reopen(ca.dir)
    for (const listLife of [59_999, DAY + 1, Number.NaN])
      await expectCode(other.configure({ listLife }), 'INVALID_ARGUMENT')
    await other.configure({ listLife: 120_000 })
    const after = await fetchList(ca.url, ca.root)
    const documents = [before, after, await other.exportList(), await queryStatus(certificate, ca.root)]
    expect(documents.map(lifeOf)).toEqual([DAY, 120_000, 120_000, 120_000])
    expect(after.number).toBeGreaterThan(before.number)
  })

  test('gains a URL, moves to another, and says when the old one is no longer needed', async () => {
    const ca = await setUp({ database: await createDatabase?.(), url: undefined })
    const formerUrls = async () => (await ca.authority.status()).formerUrls
    const bare = await ca.issue('alice')
    await ca.authority.configure({ url: ca.url })
    const alice = await renew(bare, { url: ca.url })
    const team = await ca.authority.createIntermediate({ name: 'Team' })
    await ca.authority.configure({ url: `${ca.url}/new` })
    expect(await formerUrls()).toEqual([{ url: ca.url, neededUntil: team.certificate.valid_to }])
    await ca.authority.createIntermediate({ name: 'Team' })
    expect(await formerUrls()).toEqual([{ url: ca.url, neededUntil: alice.chain[0].valid_to }])
    expect((await renew(alice)).chain[0].extensions.revocation).toEqual({ url: `${ca.url}/new` })
    expect(await formerUrls()).toEqual([{ url: ca.url, neededUntil: undefined }])
  })

  test('rolls back a failed transaction, and shows no reader an open one', async () => {
    const ca = await start()
    const { database } = coreOf(ca.authority)
    const count = async () => (await database.query('SELECT serial FROM xssl_certificates')).length
    let during: Promise<number> | undefined
    const failing = database.upkeep(async (sql) => {
      await sql.query('DELETE FROM xssl_certificates')
      during = count()
      await sql.query('SELECT nothing FROM nowhere')
    })
    await expectCode(failing, 'STORE_UNAVAILABLE')
    expect([await during, await count()]).toEqual([1, 1])
  })

  test('migrates in one step or not at all, and refuses a newer schema', async () => {
    const ca = await start()
    const database = await connect(ca.dir, (await readConfig(ca.dir)).database)
    onTestFinished(() => database.close())
    const step = 'ALTER TABLE xssl_tokens ADD COLUMN note TEXT'
    await expectCode(upgradeSchema(database, [...MIGRATIONS, () => [step, 'NONSENSE']]), 'STORE_UNAVAILABLE')
    expect(await schemaVersion(database, kind)).toBe(MIGRATIONS.length)
    await Promise.all([1, 2].map(() => upgradeSchema(database, [...MIGRATIONS, () => [step]])))
    expect(await database.query('SELECT note FROM xssl_tokens')).toEqual([])
    await expectCode(reopen(ca.dir), 'UNSUPPORTED', /schema version 2.*Upgrade/)
    await expectCode(ca.authority.bar('alice'), 'UNSUPPORTED', /schema version 2.*Upgrade/)
  })

  test('logs every issuance and revocation, with proofs that hold while two nodes append', async () => {
    const ca = await start()
    const other = await reopen(ca.dir)
    const alice = await ca.issue('alice')
    const entries: LogEntry[] = []
    const audit = (previous?: Awaited<ReturnType<typeof ca.authority.checkpoint>>) =>
      auditLog({ issuer: ca.root, source: ca.url, previous, onEntry: (entry) => void entries.push(entry) })
    const writers = [ca.authority, other].map(async (authority, node) => {
      for (let index = 0; index < 10; index++) {
        await authority.issue({ subject: `${node}-${index}` })
        if (index % 2) await authority.revoke(`${node}-${index}`)
      }
    })
    let { checkpoint } = await audit()
    for (let round = 0; round < 5; round++) {
      await fetchLogProof(ca.url, alice.certificate, ca.root)
      checkpoint = (await audit(checkpoint)).checkpoint
    }
    await Promise.all(writers)
    await audit(checkpoint)

    expect(entries.filter((entry) => entry.kind === 'issuance')).toHaveLength(22)
    expect(entries.filter((entry) => entry.kind === 'revocation')).toHaveLength(10)
    const attachments = [await other.proveInclusion(alice.certificate)]
    expect(checkLogProof({ certificate: alice.certificate, issuer: ca.root, attachments }, {})).toMatchObject({
      index: 1,
      size: 32,
    })
    expect((await fetch(`${ca.url}/log/${ca.root.identity_hash}/inclusion?index=0&size=33`)).status).toBe(404)
  })

  test("tells a second node's subscribers of a revocation, and serves the same entries from both", async () => {
    const ca = await start()
    const second = await startHost()
    onTestFinished(second.stop)
    await second.serve(await reopen(ca.dir))
    const alice = await ca.issue('alice')
    const before = await fetchList(ca.url, ca.root)
    const stream = await subscribe(second.url, ca.root)
    await vi.waitFor(() => expect(stream.numbers).toHaveLength(1), PATIENCE)

    await ca.revoke('alice')
    await vi.waitFor(() => expect(stream.numbers).toHaveLength(2), PATIENCE)
    const delta = await (await fetch(`${second.url}/crl/${ca.root.identity_hash}?since=${before.number}`)).json()
    expect(delta).toMatchObject({
      base: before.digest,
      number: stream.numbers[1],
      entries: [{ serial: alice.certificate.serial }],
    })
    expect((await fetchList(ca.url, ca.root)).digest).toBe(delta.digest)
  })

  test('gives a token to one of many keys that race for it', async () => {
    const ca = await start()
    const { token } = await ca.authority.createToken({ subject: 'node' })
    const results = await Promise.allSettled(Array.from({ length: 6 }, () => enroll({ token })))
    expect(results.map((result) => (result.status === 'rejected' ? result.reason.code : 'ok')).sort()).toEqual([
      ...Array(5).fill('TOKEN_INVALID'),
      'ok',
    ])
    expect(await ca.authority.find('node')).toHaveLength(1)
  })

  test('refuses a renewal that was being signed while its subject was revoked', async () => {
    const ca = await start()
    const key = generateKey()
    let whileSigning: (() => Promise<unknown>) | undefined
    const sign = async (message: Uint8Array) => {
      await whileSigning?.()
      return key.sign(message)
    }
    await ca.authority.createIntermediate({ name: 'KMS', signer: { publicKey: key.publicKey, sign } })
    const alice = await ca.issue('alice')
    const other = await reopen(ca.dir)
    whileSigning = () => other.revoke('alice')
    await expectCode(renew(alice), 'CERT_REVOKED')
    expect(await ca.authority.find('alice')).toMatchObject([{ status: 'revoked' }])

    const { token } = await ca.authority.createToken({ subject: 'bob' })
    whileSigning = () => other.revoke('bob')
    await expectCode(enroll({ token }), 'TOKEN_INVALID')

    whileSigning = () => other.revoke('KMS')
    await expectCode(ca.issue('carol'), 'CERT_REVOKED')
  })

  test('backs up while serving, and after a restore merges a later list and keeps numbers rising', async () => {
    const ca = await start()
    const [alice, bob] = [await ca.issue('alice'), await ca.issue('bob')]
    const { token } = await ca.authority.createToken({ subject: 'node' })
    const file = join(ca.scratch, 'acme.backup')
    await Promise.all([ca.authority.backup(file), fetchList(ca.url, ca.root)])
    expect(statSync(file).mode & 0o777).toBe(0o600)
    await expectCode(ca.authority.backup(file), 'ALREADY_EXISTS')

    const [carol, dave, erin] = [await ca.issue('carol'), await ca.issue('dave'), await ca.issue('erin')]
    await ca.revoke('alice', 'key-compromise')
    await ca.revoke('carol')
    ca.advance(60_000)
    const later = await ca.authority.exportList()

    const dir = join(ca.scratch, 'restored')
    await restoreAuthority(file, dir)
    await expectCode(restoreAuthority(file, dir), 'ALREADY_EXISTS')
    const restored = await reopen(dir)
    await ca.start(restored)
    expect(await listedSerials(ca.url, ca.root)).toEqual([])
    const saved = Buffer.from(`\ufeff${JSON.stringify(later, null, 2).replaceAll('\n', '\r\n')}`, 'utf16le')
    expect(await restored.mergeList(saved)).toMatchObject({ added: 2 })
    expect(await restored.mergeList(saved)).toMatchObject({ added: 0 })
    const merged = await fetchList(ca.url, ca.root)
    expect(merged.number).toBeGreaterThan(later.number)
    expect(merged.entries).toEqual(expect.arrayContaining([...later.entries]))

    await expectCode(renew(alice), 'CERT_REVOKED')
    await expectCode(restored.issue({ subject: 'again', publicKey: alice.signer.publicKey }), 'KEY_INVALID')
    await expectCode(enroll({ token }), 'TOKEN_INVALID')
    await expectCode(renew(dave), 'NOT_FOUND', /backup/)
    expect(await restored.adopt(carol.certificate)).toMatchObject({ status: 'revoked' })
    await restored.adopt(dave.certificate)
    for (const identity of [bob, dave]) validate(await renew(identity), ca.trust)
    await restored.revoke({ certificate: erin.certificate })
    expect(await listedSerials(ca.url, ca.root)).toContain(erin.certificate.serial)
  })
}
