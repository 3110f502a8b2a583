// What holds for every change, whichever operation makes it.

import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { generateKey } from '../../../crypto-core/signature.ts'
import { createAuthority } from '../../../xssl/authority/create.ts'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { renew } from '../../../xssl/enrolment/renew.ts'
import { DAY, expectCode, listedSerials, listen, reopen, restore, setUp, writeDirectly } from './helpers.ts'
import { stage } from './oidc/stage.ts'

test('nothing is changed outside a write', async () => {
  const { database } = coreOf((await setUp()).authority)
  for (const text of ['DELETE FROM xssl_certificates', 'SELECT 1; DELETE FROM xssl_certificates']) {
    await expectCode(database.query(text), 'INVALID_ARGUMENT')
    await expectCode(
      database.snapshot((sql) => sql.query(text)),
      'INVALID_ARGUMENT',
    )
  }
  expect(await database.query('SELECT kind FROM xssl_certificates')).toEqual([{ kind: 'root' }])
})

test('a database that the authority has left takes no change, even one that needs no issuer', async () => {
  const { authority, dir } = await setUp()
  await authority.bar('alice')
  await writeDirectly(dir, "UPDATE xssl_issuers SET state = 'moved'")
  for (const change of [
    () => authority.bar('bob'),
    () => authority.liftBar('alice'),
    () => authority.removeProvider('sso'),
    () => coreOf(authority).database.moveTo(undefined, 'postgres://127.0.0.1/second', async () => 0),
  ]) {
    await expectCode(change(), 'STORE_UNAVAILABLE', /moved/)
  }
})

test('an intermediate that was revoked on its way is not taken in, and its key is not kept', async () => {
  const root = await setUp()
  const [online, next] = [join(root.scratch, 'online'), join(root.scratch, 'next')]
  await root.authority.createIntermediate({ name: 'Issuing', dir: online })
  const { certificate } = await root.authority.createIntermediate({ name: 'Issuing', dir: next })
  await root.revoke(certificate.serial)
  const below = await reopen(online)
  await below.mergeList(JSON.stringify(await root.authority.exportList()))
  await expectCode(below.adoptIssuer(next), 'CERT_REVOKED')
  expect(readdirSync(join(online, 'keys'))).toHaveLength(1)
})

test("an adopted certificate of a provider's does not renew, even where the backup lacks the provider", async () => {
  const { ca, rule, enrol } = await stage()
  await ca.authority.removeProvider('sso')
  await ca.authority.backup(join(ca.scratch, 'backup'))
  await ca.authority.addProvider(rule)
  const [enrolled, issued] = [await enrol(), await ca.issue('sso/lookalike', { validFor: DAY / 24 })]
  const { authority, warnings } = await listen((await restore(ca, join(ca.scratch, 'backup'))).dir)
  await authority.adopt(enrolled.chain[0])
  await expectCode(renew(enrolled), 'POLICY_NOT_MET')

  await authority.addProvider(rule)
  await authority.adopt(issued.certificate)
  await renew(issued)
  expect(warnings).toEqual([expect.stringMatching(/fresh token/), expect.stringMatching(/provider "sso".*xssl revoke/)])
})

test('an adopted certificate is revoked if its key was banned under another issuer', async () => {
  const ca = await setUp()
  const first = await ca.issue('alice')
  await ca.authority.createIntermediate({ name: 'Team' })
  await ca.authority.backup(join(ca.scratch, 'backup'))
  const second = await ca.authority.issue({ subject: 'alice', publicKey: first.signer.publicKey })
  const restored = await restore(ca, join(ca.scratch, 'backup'))
  await restored.revoke('alice', { reason: 'key-compromise' })
  expect(await restored.adopt(second.certificate)).toMatchObject({ status: 'revoked' })
  expect(await listedSerials(ca.url, second.chain[1])).toEqual([second.certificate.serial])
})

test('revoking what was issued before the URL warns, and revoking what came after does not', async () => {
  const ca = await setUp({ url: undefined })
  await ca.authority.createIntermediate({ name: 'Issuing' })
  await ca.issue('alice')
  await ca.authority.configure({ url: ca.url })
  await ca.issue('bob')
  await ca.authority.endorse((await (await setUp()).issue('guest')).certificate)
  for (const target of ['bob', 'guest']) expect((await ca.revoke(target)).warnings).toEqual([])
  for (const target of ['alice', 'Issuing']) {
    expect((await ca.revoke(target)).warnings).toEqual([expect.stringMatching(/names no service/)])
  }
})

test('a former URL is needed for what is revoked, and for an old issuer that is given new work', async () => {
  const ca = await setUp()
  const alice = await ca.issue('alice')
  const old = await ca.authority.createIntermediate({ name: 'Issuing' })
  await ca.authority.configure({ url: `${ca.url}/new` })
  await ca.authority.createIntermediate({ name: 'Issuing' })
  expect((await ca.revoke('alice')).warnings).toEqual([expect.stringMatching(/former URL/)])
  expect((await ca.authority.status()).formerUrls).toEqual([{ url: ca.url, neededUntil: alice.certificate.valid_to }])

  const { authority, warnings } = await listen(ca.dir)
  const { certificate } = await authority.issue({ subject: 'bob' })
  expect(warnings).toEqual([])
  await authority.issue({ subject: 'carol', issuer: old.certificate.serial })
  await authority.endorse(certificate, { issuer: old.certificate.serial })
  expect(warnings).toEqual(Array(2).fill(expect.stringMatching(/former URL/)))
})

test('an offline root says that its revocation must still be carried', async () => {
  const root = await setUp()
  await root.authority.createIntermediate({ name: 'Issuing', dir: join(root.scratch, 'online') })
  await root.authority.exportList({ validFor: 180 * DAY })
  expect((await root.revoke('Issuing')).warnings).toEqual([expect.stringMatching(/Export it again/)])
})

test('a merge warns, as revoking does, where no key can publish what it adds', async () => {
  const ca = await setUp()
  await ca.issue('alice')
  await ca.authority.createIntermediate({ name: 'Team' })
  await ca.authority.backup(join(ca.scratch, 'backup'))
  await ca.revoke('alice')
  const list = JSON.stringify(await ca.authority.exportList())
  const { authority, warnings } = await listen((await restore(ca, join(ca.scratch, 'backup'))).dir)
  rmSync((await authority.issuers())[0].keyFile)
  await authority.mergeList(list)
  expect(warnings).toEqual([expect.stringMatching(/No key here can sign the list of "Acme"/)])
})

test('naming a successor that peers would refuse says that the leaves stay', async () => {
  const ca = await setUp()
  const { authority, warnings } = await listen(ca.dir)
  await authority.createIntermediate({ name: 'Old' })
  await ca.issue('alice')
  await authority.rotateRoot({ crossSign: false })
  await authority.createIntermediate({ name: 'New', replaces: 'Old' })
  expect(warnings).toEqual([expect.stringMatching(/leaves of "Old" stay/)])
  expect((await authority.status()).warnings).toEqual([expect.stringMatching(/Give them root\.cert\.json/)])
})

test("a node that lacks a successor's key is told to fetch it, and not to make another", async () => {
  const ca = await setUp()
  await ca.issue('alice')
  await ca.authority.rotateRoot()
  rmSync((await ca.authority.issuers())[1].keyFile)
  const { warnings } = await ca.authority.status()
  expect(warnings).toEqual(Array(2).fill(expect.stringMatching(/Copy keys\//)))
  expect(warnings.join()).not.toMatch(/--replaces/)
})

test('a new key that a running service cannot find is warned of, and a command without it blames no service', async () => {
  const ca = await setUp()
  const { authority, warnings } = await listen(ca.dir)
  await authority.rotateRoot()
  expect(warnings).toEqual([])
  await authority.rotateRoot({ name: 'Second', signer: generateKey() })
  await authority.createIntermediate({ name: 'Team', signer: generateKey() })
  expect(warnings).toEqual(['Second', 'Team'].map((name) => expect.stringMatching(`^Restart .* --signer.*"${name}"`)))
  expect((await authority.status()).warnings).toEqual([])
  expect((await ca.authority.status()).warnings).toEqual(
    ['Team', 'Second'].map((name) => expect.stringMatching(`^Unless the service has the key of "${name}"`)),
  )

  const health = await fetch(`${ca.url}/health`)
  expect(health.status).toBe(503)
  expect((await health.json()).detail).toBe("The authority cannot do this now. The cause is in the service's log.")
})

test('a running service outlasts a new password, and makes no key under the old one', async () => {
  const ca = await setUp()
  await ca.authority.createStatusSigner({ password: null })
  const alice = await ca.issue('alice')
  const { authority, warnings } = await listen(ca.dir)
  await authority.changePassword('new words')
  expect(warnings).toEqual([expect.stringMatching(/status key .* stays/), expect.stringMatching(/^Restart/)])
  const [root, status] = (await authority.issuers()).map(({ keyFile }) => keyFile)
  expect([root, status].map((file) => readFileSync(file, 'utf8').includes('ENCRYPTED'))).toEqual([true, false])

  await renew(alice)
  await expectCode(ca.authority.createIntermediate({ name: 'Team' }), 'PASSWORD_REQUIRED')
  renameSync(root, `${root}.away`)
  await expectCode(ca.issue('bob'), 'NOT_FOUND')
})

test('a root that follows a lost key says that it has no password', async () => {
  const { authority } = await setUp()
  rmSync((await authority.issuers())[0].keyFile)
  expect((await authority.rotateRoot({ crossSign: false })).warnings.join()).toMatch(/no password/)
  expect((await authority.rotateRoot({ crossSign: false })).warnings.join()).not.toMatch(/no password/)
})

test('a password for no key file is refused, and removing none succeeds', async () => {
  const { scratch } = await setUp()
  const authority = await createAuthority(join(scratch, 'hardware'), { name: 'Acme', signer: generateKey() })
  onTestFinished(authority.close)
  await expectCode(authority.changePassword('words'), 'NOT_FOUND')
  await authority.changePassword(undefined)
})

test('a key that is banned under another issuer does not come in as an issuer', async () => {
  const [root, signer] = [await setUp(), generateKey()]
  const [online, next] = [join(root.scratch, 'online'), join(root.scratch, 'next')]
  await root.authority.createIntermediate({ name: 'Issuing', dir: online })
  await root.authority.createIntermediate({ name: 'Issuing', dir: next, signer })
  const below = await reopen(online, { signers: [signer] })
  await below.issue({ subject: 'alice', publicKey: signer.publicKey })
  await below.revoke('alice', { reason: 'key-compromise' })
  await expectCode(below.adoptIssuer(next), 'KEY_INVALID', /revoked/)
})

test('a change that stands is not reported as failed when its reach cannot be judged', async () => {
  const ca = await setUp()
  const { certificate } = await ca.issue('alice')
  await writeDirectly(ca.dir, "INSERT INTO xssl_lists VALUES ($1, 1, 1, 'damaged')", [ca.root.identity_hash])
  expect((await ca.revoke('alice')).warnings).toEqual([expect.stringMatching(/^That is done/)])
  expect(await ca.authority.revocationOf(certificate)).toBeDefined()
})

test('a new root does not come in over a link that the old one has revoked', async () => {
  const root = await setUp()
  const [online, next] = [join(root.scratch, 'online'), join(root.scratch, 'next')]
  await root.authority.createIntermediate({ name: 'Issuing', dir: online })
  await root.authority.rotateRoot()
  await root.authority.createIntermediate({ name: 'Issuing', dir: next })
  const [link] = await coreOf(root.authority).database.query(
    "SELECT serial FROM xssl_certificates WHERE kind = 'cross'",
  )
  await root.revoke(link.serial)
  const below = await reopen(online)
  await below.mergeList(JSON.stringify(await root.authority.exportList({ issuer: root.root.serial })))
  await expectCode(below.adoptIssuer(next), 'CERT_REVOKED')
  expect(await below.roots()).toEqual([root.root])
})

test("issuing below an offline root warns while that root's list is missing", async () => {
  const root = await setUp()
  await root.authority.createIntermediate({ name: 'Issuing', dir: join(root.scratch, 'online') })
  const { authority, warnings } = await listen(join(root.scratch, 'online'))
  const work = async () => {
    await authority.issue({ subject: 'alice' })
    await authority.createToken({ subject: 'bob' })
  }
  await work()
  await authority.mergeList(JSON.stringify(await root.authority.exportList()))
  await work()
  expect(warnings).toEqual(Array(2).fill(expect.stringMatching(/no list of "Acme".*merge it here/)))
})

test('adopting an intermediate again succeeds while it stands, and an authority does not adopt itself', async () => {
  const root = await setUp()
  const [online, next] = [join(root.scratch, 'online'), join(root.scratch, 'next')]
  await root.authority.createIntermediate({ name: 'Issuing', dir: online })
  const { certificate } = await root.authority.createIntermediate({ name: 'Issuing', dir: next })
  const below = await reopen(online)
  await expectCode(below.adoptIssuer(online), 'NOT_FOUND')
  await below.adoptIssuer(next)
  expect(await below.adoptIssuer(next)).toMatchObject({ certificate })
  await root.revoke(certificate.serial)
  await below.mergeList(JSON.stringify(await root.authority.exportList()))
  await expectCode(below.adoptIssuer(next), 'CERT_REVOKED', /authority above make a successor/)
})

test('a node whose trust file holds a root that another retired is told so, and not to rotate', async () => {
  const { authority, dir } = await setUp()
  await authority.rotateRoot()
  const both = readFileSync(join(dir, 'root.cert.json'))
  await authority.retireRoot()
  expect((await authority.status()).warnings).toEqual([])
  writeFileSync(join(dir, 'root.cert.json'), both)
  expect((await authority.status()).warnings).toEqual([expect.stringMatching(/still holds the retired root/)])
  await expectCode(authority.retireRoot(), 'INVALID_ARGUMENT', /retired already/)
})
