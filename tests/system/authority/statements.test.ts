// What an authority tells its followers, through lost keys, restores and an offline root.
import { copyFileSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test, vi } from 'vitest'
import { generateKey } from '../../../crypto-core/signature.ts'
import { restoreAuthority } from '../../../xssl/authority/backup/restore.ts'
import { mergeStatements } from '../../../xssl/authority/revoking/merge-statements.ts'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { loadIssuers } from '../../../xssl/authority/state/issuers.ts'
import { loadStatements } from '../../../xssl/authority/state/statements.ts'
import type { Authority, FullExport } from '../../../xssl/authority/types.ts'
import { renewingIdentity } from '../../../xssl/enrolment/provider.ts'
import { renew } from '../../../xssl/enrolment/renew.ts'
import { TrustFollower } from '../../../xssl/files/trust-follower.ts'
import { parseTrust } from '../../../xssl/trust/trust.ts'
import { createRoot } from '../../support/pki.ts'
import {
  DAY,
  expectCode,
  exportFull,
  listen,
  reopen,
  restore,
  setUp,
  writeDirectly,
} from '../../xssl/authority/helpers.ts'

async function withFollower(options?: Parameters<typeof setUp>[0]) {
  const ca = await setUp(options)
  const path = join(ca.scratch, 'trust.json')
  copyFileSync(join(ca.dir, 'root.cert.json'), path)
  const follow = async () => (await new TrustFollower(path, {}).catchUp()).problems.join()
  const held = () => JSON.parse(readFileSync(path, 'utf8'))
  async function expectInStep(authority: Authority = ca.authority) {
    expect(await follow()).toBe('')
    expect(held()).toEqual(await authority.roots())
  }
  const served = async (from = '0') => fetch(`${ca.url}/roots/${ca.root.identity_hash}?from=${from}`)
  return { ...ca, path, follow, held, expectInStep, served }
}

test('the service gives the statements from a number on, for its own roots alone', async () => {
  const { authority, served, url, expectInStep } = await withFollower()
  expect(await (await served()).json()).toEqual([])
  await authority.rotateRoot({ algorithm: 'ml-dsa-65', name: 'Acme 2' })
  await authority.retireRoot()
  expect(await (await served('2')).json()).toMatchObject([{ number: 2 }, { number: 3, others: [] }])
  expect((await (await served('3')).json())[0]).not.toHaveProperty('handover')
  expect((await served('-1')).status).toBe(400)
  expect((await fetch(`${url}/roots/${'0'.repeat(64)}`)).status).toBe(404)
  await expectInStep()
})

test('without its key a retirement holds and warns, and is announced once the key is back', async () => {
  const [first, second] = [generateKey(), generateKey('ecdsa-p256')]
  const { authority, dir, follow, held, expectInStep } = await withFollower({ signer: first })
  await authority.rotateRoot({ signer: second })
  const keyless = await listen(dir)
  await keyless.authority.retireRoot()
  expect(keyless.warnings.join()).toContain('Followers will not hear')
  expect((await authority.status()).warnings.join()).toContain('xssl root announce')
  await expectCode(keyless.authority.announceRoots(), 'NOT_FOUND')
  expect(await follow()).toBe('')
  expect(held()).toHaveLength(2)

  expect(await authority.announceRoots()).toEqual({ number: 3 })
  expect((await authority.status()).warnings).toEqual([])
  await expectInStep()
})

test('a retirement warns of a handover that is still owed, which can be signed afterwards', async () => {
  const [first, second] = [generateKey(), generateKey('ecdsa-p256')]
  const sign = vi.fn<typeof first.sign>((...given) => first.sign(...given))
  const { authority, dir, expectInStep } = await withFollower({ signer: { publicKey: first.publicKey, sign } })
  // The hardware fails once it has certified the new root.
  sign.mockImplementationOnce((...given) => first.sign(...given)).mockRejectedValueOnce(new Error('No token.'))
  expect((await authority.rotateRoot({ signer: second })).warnings.join()).toContain('Followers will not hear')
  const withNewKey = await listen(dir, { signers: [second] })
  await withNewKey.authority.retireRoot()
  expect(withNewKey.warnings.join()).toContain('Followers will not hear')
  await authority.announceRoots()
  await expectInStep()
})

test('a rotation without cross-signing breaks the chain, which goes on from a file that is handed out', async () => {
  const { authority, dir, path, root, follow, held, expectInStep } = await withFollower()
  await authority.rotateRoot({ crossSign: false })
  await authority.announceRoots()
  expect(await follow()).toContain('--no-cross-sign')
  expect(held()).toEqual([root])
  copyFileSync(join(dir, 'root.cert.json'), path)
  await authority.retireRoot()
  await expectInStep()
})

test('retiring the old root does not mend that break', async () => {
  const { authority, root, follow, held } = await withFollower()
  await authority.rotateRoot({ crossSign: false })
  await authority.retireRoot()
  expect(await follow()).toContain('--no-cross-sign')
  expect(held()).toEqual([root])
})

test('a root that was made while the clock ran ahead can be retired again', async () => {
  const { authority, advance, expectInStep } = await withFollower()
  advance(400 * DAY)
  const { certificate } = await authority.rotateRoot()
  await expectInStep()
  advance(-400 * DAY)
  await authority.retireRoot({ issuer: certificate.identity_hash })
  await expectInStep()
  await authority.rotateRoot()
  await expectInStep()
})

test('rows in the database get no handover: not to a strange key, nor back to an old one', async () => {
  const { authority, dir, root, served } = await withFollower()
  const { certificate } = await authority.rotateRoot()
  const honest = await (await served()).json()
  const strange = (await createRoot()).root
  const values = [strange.identity_hash, strange.serial, JSON.stringify(strange)]
  await writeDirectly(
    dir,
    `INSERT INTO xssl_issuers SELECT 3, $1, $2, kind, state, parent, $3, bridge, url, NULL, NULL, 0, 0
      FROM xssl_issuers WHERE position = 2`,
    values,
  )
  await authority.announceRoots().catch(() => undefined)
  const stored = async () => (await authority.exportList({ full: true, issuer: certificate.serial })).statements
  await writeDirectly(dir, 'DELETE FROM xssl_issuers WHERE position = 3')
  expect(await stored()).toEqual(honest)

  const third = await authority.rotateRoot()
  const told = await (await served()).json()
  expect(told).toHaveLength(3)
  const back = { type: 'root-statement', version: 1, number: 4, newest: certificate, others: [root.identity_hash] }
  await writeDirectly(dir, "UPDATE xssl_settings SET value = $1 WHERE name = 'root-statements'", [
    JSON.stringify([...told, back]),
  ])
  await authority.announceRoots().catch(() => undefined)
  expect(third.warnings).toEqual([])
  expect((await stored())?.at(-1)).not.toHaveProperty('handover')
})

test('a root hands over neither by a doctored certificate, nor to an intermediate', async () => {
  const { authority, dir, served } = await withFollower()
  const second = await authority.rotateRoot()
  const third = await authority.rotateRoot()
  const told = await (await served()).json()
  async function expectNoHandover(from: object, newest: object) {
    const next = { type: 'root-statement', version: 1, number: 4, newest, others: told[2].others }
    const rows = [...told.slice(0, 2), { ...told[2], newest: from }, next]
    await writeDirectly(dir, "UPDATE xssl_settings SET value = $1 WHERE name = 'root-statements'", [
      JSON.stringify(rows),
    ])
    await authority.announceRoots().catch(() => undefined)
    expect((await loadStatements(coreOf(authority).database))[3]).not.toHaveProperty('handover')
  }
  const extensions = { ...third.certificate.extensions, metadata: { former_roots: [] } }
  await expectNoHandover({ ...third.certificate, extensions }, second.certificate)

  const { certificate } = await authority.createIntermediate({ name: 'Online' })
  const bridge = 'SELECT bridge FROM xssl_issuers WHERE position = 3'
  await writeDirectly(dir, `UPDATE xssl_issuers SET bridge = (${bridge}) WHERE position = 4`)
  await expectNoHandover(third.certificate, certificate)
})

test('a merge keeps a signature that it holds', async () => {
  const { authority, served } = await withFollower()
  await authority.rotateRoot()
  const told = await (await served()).json()
  const file = { statements: told.map((each) => ({ ...each, signature: told[0].signature })) } as FullExport
  await coreOf(authority).database.write(async (sql) => {
    await mergeStatements(sql, file, await loadIssuers(sql), undefined)
    sql.record({ action: 'merge' })
  })
  expect(await (await served()).json()).toEqual(told)
})

test("a root's own export does not replace what it has signed since", async () => {
  const ca = await withFollower()
  const file = join(ca.scratch, 'backup')
  const { certificate } = await ca.authority.rotateRoot()
  await ca.authority.rotateRoot()
  await ca.authority.backup(file)
  await ca.authority.retireRoot()
  const exported = await exportFull(ca.authority)
  const restored = await restore(ca, file)
  await restored.retireRoot({ issuer: certificate.identity_hash, force: true })
  expect((await restored.mergeList(exported)).warnings.join()).toContain('are passed over')
})

test('a restored authority goes on from the statements in its full export', async () => {
  const ca = await withFollower()
  const file = join(ca.scratch, 'backup')
  await ca.authority.rotateRoot()
  await ca.authority.backup(file)
  await ca.authority.retireRoot()
  await ca.expectInStep()
  const exported = await exportFull(ca.authority)
  const restored = await restore(ca, file)
  expect(await ca.follow()).toBe('')
  await restored.mergeList(exported)
  expect((await restored.rotateRoot()).warnings).toEqual([])
  await ca.expectInStep(restored)
})

test('without the export it forks, and both ends say so', async () => {
  const ca = await withFollower()
  const file = join(ca.scratch, 'backup')
  await ca.authority.rotateRoot()
  await ca.authority.backup(file)
  await ca.authority.retireRoot()
  await ca.expectInStep()
  const exported = await exportFull(ca.authority)
  const restored = await restore(ca, file)
  expect((await restored.rotateRoot()).warnings.join()).toContain('by hand')
  expect(await ca.follow()).toContain('as after a restore')
  expect(ca.held()).toEqual(await ca.authority.roots())
  expect((await restored.mergeList(exported)).warnings.join()).toContain('are passed over')
})

test('a restore takes no statement of a root that it has lost', async () => {
  const ca = await withFollower()
  const file = join(ca.scratch, 'backup')
  await ca.authority.backup(file)
  await ca.authority.rotateRoot()
  const exported = await exportFull(ca.authority)
  const restored = await restore(ca, file)
  expect((await restored.mergeList(exported)).warnings.join()).toContain('newer than the backup')
  await restored.rotateRoot()
  await ca.expectInStep(restored)
})

test('a follower says so when a restore has lost its root', async () => {
  const ca = await withFollower()
  const file = join(ca.scratch, 'backup')
  await ca.authority.backup(file)
  await ca.authority.rotateRoot()
  await ca.expectInStep()
  await restore(ca, file)
  expect(await ca.follow()).toContain('no longer knows')
})

test("an offline root's statements travel in its exports, and only its latest replaces a fork", async () => {
  const ca = await withFollower()
  const [dir, file] = [join(ca.scratch, 'online'), join(ca.scratch, 'backup')]
  await ca.authority.createIntermediate({ name: 'Online', dir })
  const online = await reopen(dir)
  await ca.start(online)
  await expectCode(online.announceRoots(), 'INVALID_ARGUMENT')
  await ca.authority.rotateRoot()
  const byOldRoot = () => exportFull(ca.authority, { issuer: ca.root.serial })
  await online.mergeList(await byOldRoot())
  await ca.expectInStep()

  await ca.authority.createIntermediate({ name: 'Online', dir })
  await ca.authority.backup(file)
  await ca.authority.rotateRoot()
  const before = await exportFull(ca.authority, { issuer: (await online.roots())[0].serial })
  await online.mergeList(before)
  await restoreAuthority(file, `${file}.restored`)
  const restored = await reopen(`${file}.restored`)
  await restored.rotateRoot()
  const merge = async (text: string) => (await online.mergeList(text)).warnings.join()
  expect(await merge(await exportFull(restored, { issuer: ca.root.serial }))).toContain('are passed over')
  expect(await merge(await exportFull(restored, { issuer: (await online.roots())[0].serial }))).toContain(
    'replace others',
  )
  expect(await merge(before)).toContain('are passed over')
})

test('an authority keeps its last 128 statements, and no more bytes than a follower takes', async () => {
  const { authority, dir, served, root } = await withFollower()
  const old = (number: number) => ({
    type: 'root-statement',
    version: 1,
    number,
    newest: root,
    others: [],
    signature: 'AA',
  })
  const held = JSON.stringify(Array.from({ length: 128 }, (_, index) => old(index + 1)))
  await writeDirectly(dir, "INSERT INTO xssl_settings VALUES ('root-statements', $1)", [held])
  await authority.rotateRoot()
  const numbers = (await (await served()).json()).map(({ number }) => number)
  expect([numbers.length, numbers[0], numbers.at(-1)]).toEqual([128, 2, 129])

  const large = numbers.map((number) => ({ ...old(number), others: Array(120).fill(root.identity_hash) }))
  await writeDirectly(dir, "UPDATE xssl_settings SET value = $1 WHERE name = 'root-statements'", [
    JSON.stringify(large),
  ])
  await authority.rotateRoot()
  expect((await (await served()).arrayBuffer()).byteLength).toBeLessThanOrEqual(1024 * 1024)
})

test('a program that does not follow is warned at each renewal', async () => {
  const { authority, issue, trust, now, advance } = await setUp()
  const identity = await issue('api')
  const warnings: string[] = []
  const onWarning = (message: string) => warnings.push(message)
  await renew(identity, { trust, onWarning })
  await authority.rotateRoot()
  const next = await issue('next')
  await renew(next, { trust: parseTrust(await authority.roots()), onWarning })
  await renew(next, { trust: (await createRoot()).trust, onWarning })
  expect(warnings).toEqual([])
  await renew(next, { trust, onWarning })
  advance(70 * DAY)
  const onError = vi.fn()
  const provider = renewingIdentity({ identity: next, trust, now, onWarning, onError })
  await expect.poll(() => warnings).toEqual(Array(2).fill(expect.stringContaining('lacks the current root')))
  provider.close()
  expect(onError).not.toHaveBeenCalled()
})
