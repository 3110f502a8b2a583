// Who may sign a full export, whom it speaks for, and which list a merge keeps.
import { readFileSync, renameSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { restoreAuthority } from 'xttps/authority'
import { generateKey } from 'xttps/crypto'
import { signFullExport } from '../../../xssl/authority/revoking/full-format.ts'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { parseChain } from '../../../xssl/certificate/chain.ts'
import { encodeKey, identityHash } from '../../../xssl/certificate/keys.ts'
import { enroll } from '../../../xssl/enrolment/enroll.ts'
import { verifyList } from '../../../xssl/revocation/documents/list.ts'
import {
  DAY,
  expectCode,
  exportFull,
  fetchList,
  listen,
  MINUTE,
  reopen,
  restore,
  setUp,
  writeDirectly,
} from './helpers.ts'
import { stage } from './oidc/stage.ts'

const validFor = 180 * DAY
const NOTHING = { roots: [], subjects: [], providers: [], renewals: 0 }

test('a file that was damaged on its way, or came to the wrong directory, is refused with the real remedy', async () => {
  const { authority } = await setUp()
  const full = await exportFull(authority)
  for (const text of [full, JSON.stringify(await authority.exportList())]) {
    const wide = Buffer.from(`\ufeff${text}`, 'utf16le')
    for (const damaged of [text.slice(0, -20), text + text, text.replace(/.{76}/g, '$&\r\n'), wide.subarray(0, 101)]) {
      await expectCode(authority.mergeList(damaged), 'MALFORMED', /cut short.*Copy or export it again/)
    }
    expect(await authority.mergeList(wide)).toMatchObject({ added: 0 })
  }
  await expectCode((await setUp()).authority.mergeList(full), 'NOT_FOUND', /the directory that it is meant for/)
})

/** A file that says anything, signed by a key that the test holds. */
async function forge(signer, claims = {}) {
  const head = { type: 'full-export', version: 1, number: Date.now() + DAY, time: '2026-01-01T00:00:00Z' }
  const key = { issuer: identityHash(signer.publicKey), issuer_key: encodeKey(signer.publicKey) }
  const empty = { revocations: [], closed: [], retired: [], bars: [], providers: [], lists: [] }
  return JSON.stringify(await signFullExport({ ...head, ...key, ...empty, ...claims }, signer))
}

function against({ serial, valid_from: time, valid_to, issuer_bind }) {
  return { issuer: issuer_bind.identity_hash, entries: [{ serial, reason: 'unspecified', time, valid_to }] }
}

async function backUp(ca) {
  await ca.authority.backup(join(ca.scratch, 'backup'))
  return join(ca.scratch, 'backup')
}

/** An offline root, and the authority below it that is served. */
async function offlineRoot(options = {}) {
  const ca = await setUp({ service: { onError: () => undefined }, ...options })
  const dir = join(ca.scratch, 'online')
  await ca.authority.createIntermediate({ name: 'Online', dir })
  const online = await reopen(dir, { now: ca.now })
  await ca.start(online)
  const plain = async (life = validFor) => JSON.stringify(await ca.authority.exportList({ validFor: life }))
  const carry = async () => online.mergeList(await exportFull(ca.authority, { validFor }))
  return { ca, dir, online, plain, carry }
}

test("an offline root's file brings its lists and its retirement, which then outlive a restore", async () => {
  const { ca, dir, online, carry } = await offlineRoot()
  await online.issue({ subject: 'alice' })
  const { certificate: next } = await ca.authority.rotateRoot()
  await expectCode(carry(), 'NOT_FOUND', /adopt/)
  await online.mergeList(await exportFull(ca.authority, { issuer: ca.root.serial }))
  await ca.authority.createIntermediate({ name: 'Online', dir })
  await carry()
  for (const root of [ca.root, next]) await fetchList(ca.url, root)
  await online.backup(join(ca.scratch, 'backup'))
  await expectCode(online.retireRoot(), 'INVALID_ARGUMENT', /--full/)
  const waiting = await online.createToken({ subject: 'till' })

  await ca.authority.retireRoot({ force: true })
  expect((await carry()).warnings).toEqual([expect.stringMatching(/retired, and with it 1 valid/)])
  expect(parseChain(readFileSync(join(dir, 'root.cert.json'))).chain).toEqual([next])
  for (const token of [waiting, await online.createToken({ subject: 'shop' })]) {
    expect((await enroll(token)).roots).toEqual([next])
  }
  const served = await fetchList(ca.url, next)

  const restored = await restore(ca, join(ca.scratch, 'backup'))
  await restored.mergeList(await exportFull(online))
  expect(await restored.roots()).toEqual([next])
  expect(await fetchList(ca.url, next)).toEqual(served)
  // The retired root is still one that is kept above, so its successor can go on making intermediates here.
  await ca.authority.createIntermediate({ name: 'Online', dir })
})

test("an old file brings back no older list of the parent's", async () => {
  const { ca, online, carry } = await offlineRoot()
  await carry()
  const old = await exportFull(online)
  await carry()
  const served = await fetchList(ca.url, ca.root)
  await online.mergeList(old)
  expect(await fetchList(ca.url, ca.root)).toEqual(served)
})

test('a list that has run out or is dated in the future displaces no usable one, and its revocations count', async () => {
  const { ca, online, plain } = await offlineRoot()
  const other = await ca.issue('other')
  const good = await plain()
  await online.mergeList(good)
  ca.advance(60 * MINUTE)
  const future = await plain()
  ca.advance(-60 * MINUTE)
  await ca.revoke('other')
  const short = await plain(MINUTE)
  ca.advance(2 * MINUTE)
  expect((await online.mergeList(future)).warnings).toEqual([expect.stringMatching(/dated in the future/)])
  expect((await online.mergeList(short)).warnings).toEqual([expect.stringMatching(/ran out/)])
  expect(await fetchList(ca.url, ca.root)).toEqual(JSON.parse(good))
  expect(await online.revocationOf(other.certificate)).toBeDefined()
  expect((await online.status()).warnings).toEqual([expect.stringMatching(/lacks a revocation/)])
})

test.each([false, true])('an older list displaces a dead one unless it lacks a revocation: %s', async (lacks) => {
  const { ca, online, plain } = await offlineRoot()
  await ca.issue('other')
  const good = await plain()
  if (lacks) await ca.revoke('other')
  const short = await plain(MINUTE)
  ca.advance(2 * MINUTE)
  for (const list of [short, good]) await online.mergeList(list)
  expect(await (await fetch(`${ca.url}/crl/${ca.root.identity_hash}`)).text()).toBe(lacks ? short : good)
})

test('after a restore, a plain list warns of what it lacks until a full export is merged', async () => {
  const ca = await setUp()
  await ca.authority.backup(join(ca.scratch, 'backup'))
  const list = JSON.stringify(await ca.authority.exportList())
  expect((await ca.authority.mergeList(list)).warnings).toEqual([])
  const restored = await restore(ca, join(ca.scratch, 'backup'))
  expect((await restored.mergeList(list)).warnings).toEqual([expect.stringMatching(/bars.*--full/)])
  await restored.mergeList(await exportFull(ca.authority))
  expect((await restored.mergeList(list)).warnings).toEqual([])
})

test('a merge names a provider that may have been removed before anything was numbered', async () => {
  const { ca } = await stage()
  await ca.authority.backup(join(ca.scratch, 'backup'))
  await coreOf(ca.authority).database.upkeep(async (sql) => {
    for (const table of ['xssl_providers', 'xssl_changes']) await sql.query(`DELETE FROM ${table}`)
  })
  ca.advance(MINUTE)
  const restored = await restore(ca, join(ca.scratch, 'backup'))
  const { warnings } = await restored.mergeList(await exportFull(ca.authority))
  expect(warnings).toEqual([expect.stringMatching(/does not know.*"sso"/)])
})

test('a file says nothing to the authority above its signer, or beside it', async () => {
  const { ca, online } = await offlineRoot()
  await ca.authority.createIntermediate({ name: 'Beside', dir: join(ca.scratch, 'beside') })
  await online.bar('alice')
  const file = await exportFull(online)
  for (const other of [ca.authority, await reopen(join(ca.scratch, 'beside'))]) {
    await expectCode(other.mergeList(file), 'NOT_FOUND')
  }
})

test('a signer above has no say over the holders, bars and providers below it', async () => {
  const signer = generateKey()
  const { online } = await offlineRoot({ signer })
  const { certificate } = await online.issue({ subject: 'alice' })
  await online.addProvider({
    name: 'ci',
    oidcIssuer: 'https://ci.test',
    audience: 'x',
    match: { a: 'b' },
    subject: 'c',
  })
  const [number, time] = [Date.now() + DAY, certificate.valid_from]
  const file = await forge(signer, {
    revocations: [against(certificate)],
    closed: [{ serial: certificate.serial, renewal: certificate.serial }],
    bars: [{ subject: 'alice', number, time }],
    providers: [{ name: 'ci', number }],
  })
  expect(await online.mergeList(file)).toMatchObject({ added: 0, withdrawn: NOTHING })
})

test('an intermediate above cannot retire a root, or revoke for one', async () => {
  const [ca, signer] = [await setUp(), generateKey()]
  await ca.authority.rotateRoot()
  const middle = await ca.authority.createIntermediate({ name: 'Middle', signer })
  await ca.authority.createIntermediate({ name: 'Low', issuer: 'Middle', dir: join(ca.scratch, 'low') })
  const low = await reopen(join(ca.scratch, 'low'))
  const file = await forge(signer, { retired: [ca.root.identity_hash], revocations: [against(middle.certificate)] })
  const warnings = [expect.stringMatching(/cannot retire/)]
  expect(await low.mergeList(file)).toMatchObject({ added: 0, withdrawn: NOTHING, warnings })
})

test('no key retires its own root or a later one, and a revoked or retired key says nothing', async () => {
  const [rootKey, teamKey] = [generateKey(), generateKey()]
  const ca = await setUp({ signer: rootKey })
  await ca.authority.createIntermediate({ name: 'Team', signer: teamKey })
  await ca.authority.rotateRoot()
  const retired = (await ca.authority.roots()).map(({ identity_hash }) => identity_hash)
  for (const key of [rootKey, teamKey]) {
    expect(await ca.authority.mergeList(await forge(key, { retired }))).toMatchObject({ withdrawn: NOTHING })
  }
  await ca.revoke('Team')
  await expectCode(ca.authority.mergeList(await forge(teamKey)), 'EVIDENCE_INVALID', /revoked/)
  await expectCode(exportFull(ca.authority, { issuer: 'Team' }), 'CERT_UNTRUSTED')
  await ca.authority.retireRoot()
  await expectCode(ca.authority.mergeList(await forge(rootKey)), 'EVIDENCE_INVALID', /retired/)
})

test('a signer that is newer than the backup is believed by its seal, and leaves the last root in place', async () => {
  const [ca, teamKey] = [await setUp(), generateKey()]
  await ca.authority.backup(join(ca.scratch, 'backup'))
  await ca.authority.createIntermediate({ name: 'Team', signer: teamKey })
  const byTeam = await exportFull(ca.authority, { issuer: 'Team' })
  await ca.revoke('Team', 'key-compromise')
  await ca.authority.rotateRoot()
  await ca.authority.retireRoot()
  await ca.authority.bar('alice')
  const file = await exportFull(ca.authority)
  const restored = await restore(ca, join(ca.scratch, 'backup'))
  await expectCode(restored.mergeList(await forge(generateKey(), { seal: JSON.parse(file).seal })), 'NOT_FOUND')
  expect(await restored.mergeList(file)).toMatchObject({
    withdrawn: { roots: [], subjects: ['alice'] },
    warnings: [
      expect.stringMatching(/Nothing was merged/),
      expect.stringMatching(/statements of a root that is newer/),
      expect.stringMatching(/xssl root retire/),
    ],
  })
  await expectCode(restored.mergeList(byTeam), 'EVIDENCE_INVALID', /revoked/)
})

test('a status key cannot sign one', async () => {
  const [ca, signer] = [await setUp(), generateKey()]
  await ca.authority.createStatusSigner({ signer })
  await expectCode(ca.authority.mergeList(await forge(signer)), 'NOT_FOUND')
  renameSync((await ca.authority.issuers())[0].keyFile as string, join(ca.scratch, 'safe.pem'))
  await expectCode(exportFull(ca.authority), 'NOT_FOUND', /status signer cannot/)
})

test('an authority whose only issuer is revoked is sent for a successor, and not for a key', async () => {
  const root = await setUp()
  const dir = join(root.scratch, 'online')
  const { certificate } = await root.authority.createIntermediate({ name: 'Issuing', dir })
  await root.authority.revoke({ serial: certificate.serial })
  const online = await reopen(dir)
  await online.mergeList(await exportFull(root.authority))
  await expectCode(exportFull(online), 'NOT_FOUND', /make a successor/)
})

test('it is no list, is never served, and is refused if altered or of a later version', async () => {
  const signer = generateKey()
  const { ca, online, plain } = await offlineRoot({ signer })
  await ca.authority.bar('secret name')
  const text = await exportFull(ca.authority, { validFor })
  await online.mergeList(Buffer.from(`\ufeff${JSON.stringify(JSON.parse(text), null, 2)}\r\n`, 'utf16le'))
  expect(JSON.stringify(await fetchList(ca.url, ca.root))).not.toContain('secret name')
  expect(() => verifyList(text, ca.root)).toThrow(expect.objectContaining({ code: 'WRONG_FILE_KIND' }))

  const merge = (change) => online.mergeList(JSON.stringify({ ...JSON.parse(text), ...change }))
  await expectCode(merge({ bars: [] }), 'EVIDENCE_INVALID', /altered/)
  await expectCode(merge({ extra: 1 }), 'EVIDENCE_INVALID', /unknown member/)
  await expectCode(merge({ version: 2 }), 'UNSUPPORTED')
  await expectCode(online.mergeList(await forge(generateKey(), { issuer: ca.root.identity_hash })), 'EVIDENCE_INVALID')
  const stretched = { ...JSON.parse(await plain()), next_update: '2099-01-01T00:00:00Z' }
  await expectCode(online.mergeList(await forge(signer, { lists: [stretched] })), 'EVIDENCE_INVALID', /altered/)
  await expectCode(online.mergeList(`["full-export"${',{}'.repeat(100_000)}]`), 'LIMIT_EXCEEDED')
  await expectCode(online.mergeList(text.padEnd(128 * 1024 * 1024 + 1)), 'LIMIT_EXCEEDED', /134217728/)
  await expectCode(online.exportList({ full: 'false' }), 'INVALID_ARGUMENT')
})

test('version 1 of the file merges into a backup of the second release', async () => {
  const dir = join((await setUp()).scratch, 'restored')
  await restoreAuthority('tests/fixtures/e4c6edd/authority.backup', dir)
  const restored = await reopen(dir)
  expect(await restored.mergeList(readFileSync('tests/fixtures/full-export-v1.json'))).toMatchObject({
    added: 2,
    withdrawn: { subjects: ['pod'], providers: ['k8s'], renewals: 1 },
  })
  expect((await restored.bars()).find(({ subject }) => subject === 'pod')?.accounts).toHaveLength(1)
})

test('a root that has made only full exports says that its revocation must still be carried', async () => {
  const { ca, carry } = await offlineRoot()
  await carry()
  expect((await ca.revoke('Online')).warnings).toEqual([expect.stringMatching(/Export it again/)])
})

test("an offline root's list keeps its life by default, and a merge says when one is cut short", async () => {
  const { ca, online, plain, carry } = await offlineRoot()
  await carry()
  expect((await online.mergeList(await exportFull(ca.authority))).warnings).toEqual([])
  expect(Date.parse((await fetchList(ca.url, ca.root)).next_update)).toBeGreaterThan(ca.now() + validFor - DAY)
  expect((await online.mergeList(await plain(DAY))).warnings).toEqual([expect.stringMatching(/now runs out/)])
})

test("a new root's list lasts as long as the old root's did", async () => {
  const { ca, dir, online, carry } = await offlineRoot()
  await carry()
  const { certificate: next } = await ca.authority.rotateRoot()
  await ca.authority.createIntermediate({ name: 'Online', dir })
  await online.mergeList(await exportFull(ca.authority))
  expect(Date.parse((await fetchList(ca.url, next)).next_update)).toBeGreaterThan(ca.now() + validFor - DAY)
})

test("a restored root's list takes back no revocation that is served", async () => {
  const { ca, online, carry } = await offlineRoot()
  await ca.issue('other')
  await ca.authority.backup(join(ca.scratch, 'backup'))
  await ca.revoke('other')
  await carry()
  ca.advance(MINUTE)
  await restoreAuthority(join(ca.scratch, 'backup'), join(ca.scratch, 'again'))
  const again = await reopen(join(ca.scratch, 'again'), { now: ca.now })
  const { warnings } = await online.mergeList(await exportFull(again, { validFor }))
  expect(warnings).toEqual([expect.stringMatching(/behind what is known/)])
  expect((await fetchList(ca.url, ca.root)).entries).toHaveLength(1)
})

test('a merge says when the number of a list keeps its revocation from being served', async () => {
  const { ca, online, plain, carry } = await offlineRoot()
  await ca.issue('other')
  await ca.authority.backup(join(ca.scratch, 'backup'))
  ca.advance(DAY)
  await plain()
  ca.advance(-DAY)
  await carry()
  await restoreAuthority(join(ca.scratch, 'backup'), join(ca.scratch, 'again'))
  const again = await reopen(join(ca.scratch, 'again'))
  await again.revoke('other')
  const { warnings } = await online.mergeList(await exportFull(again, { validFor }))
  expect(warnings).toEqual([expect.stringMatching(/behind what is known/)])
})

test("after a restore, the root's file does not pass for the authority's own", async () => {
  const { ca, online } = await offlineRoot()
  await online.backup(join(ca.scratch, 'backup'))
  const restored = await restore(ca, join(ca.scratch, 'backup'))
  const { warnings } = await restored.mergeList(await exportFull(ca.authority))
  expect(warnings).toEqual([expect.stringMatching(/was restored.*from above/)])
})

test('a rule that is bound to its issuer after a restore is still removed by the merge', async () => {
  const { ca } = await stage()
  await ca.authority.backup(join(ca.scratch, 'backup'))
  ca.advance(MINUTE)
  await ca.authority.removeProvider('sso')
  const file = await exportFull(ca.authority)
  ca.advance(MINUTE)
  const restored = await restore(ca, join(ca.scratch, 'backup'))
  await restored.createIntermediate({ name: 'Team', constraints: { permit: { roles: ['staff'] } } })
  expect(await restored.mergeList(file)).toMatchObject({ withdrawn: { providers: ['sso'] } })
})

test('a merge names the withdrawals that a number in the future outranks', async () => {
  const { ca, rule } = await stage()
  const signer = generateKey()
  await ca.authority.createIntermediate({ name: 'Team', signer })
  ca.advance(DAY)
  await ca.authority.addProvider({ ...rule, replace: true })
  await ca.authority.bar('alice')
  await ca.authority.liftBar('alice')
  const [number, time] = [Date.now(), ca.root.valid_from]
  const file = await forge(signer, { bars: [{ subject: 'alice', number, time }], providers: [{ name: 'sso', number }] })
  expect((await ca.authority.mergeList(file)).warnings).toEqual([])
  ca.advance(-DAY)
  expect((await ca.authority.mergeList(file)).warnings).toEqual([
    expect.stringMatching(/future.*"alice"/),
    expect.stringMatching(/future.*"sso"/),
  ])
})

test("an earlier release's backup keeps a rule that was only bound since, and its lifted bar is named", async () => {
  const { ca } = await stage()
  await ca.authority.createIntermediate({ name: 'Team', constraints: { permit: { roles: ['staff'] } } })
  await ca.authority.bar('alice')
  await ca.authority.backup(join(ca.scratch, 'backup'))
  ca.advance(MINUTE)
  await ca.authority.liftBar('alice')
  const file = await exportFull(ca.authority)
  ca.advance(MINUTE)
  const restored = await restore(ca, join(ca.scratch, 'backup'))
  await writeDirectly(restored.dir, 'DELETE FROM xssl_changes')
  await writeDirectly(restored.dir, "UPDATE xssl_providers SET rule = json_remove(rule, '$.issuer')")
  expect(await restored.mergeList(file)).toMatchObject({
    withdrawn: NOTHING,
    warnings: [expect.stringMatching(/bar lift.*"alice"/), expect.stringMatching(/"sso" stays with "Team"/)],
  })
})

test("a list in a file counts on its own signature, unless that is a revoked status signer's", async () => {
  const signer = generateKey()
  const ca = await setUp({ signer })
  const status = await ca.authority.createStatusSigner()
  const { certificate } = await ca.issue('alice')
  await ca.authority.backup(join(ca.scratch, 'backup'))
  await ca.revoke('alice')
  const list = await ca.authority.exportList()
  expect(list.signer?.serial).toBe(status.certificate.serial)
  const restored = await restore(ca, join(ca.scratch, 'backup'))
  await restoreAuthority(join(ca.scratch, 'backup'), join(ca.scratch, 'wary'))
  const wary = await reopen(join(ca.scratch, 'wary'))
  await wary.revoke(status.certificate.serial)
  for (const each of [restored, wary]) await each.mergeList(await forge(signer, { lists: [list] }))
  expect(await restored.revocationOf(certificate)).toBeDefined()
  expect(await wary.revocationOf(certificate)).toBeUndefined()
})

test("a revoked key is passed over as the signer, and a file's number is above every issuer's", async () => {
  const ca = await setUp()
  const team = await ca.authority.createIntermediate({ name: 'Team' })
  await ca.authority.createIntermediate({ name: 'Stolen' })
  ca.advance(DAY)
  await ca.revoke('Stolen')
  ca.advance(-DAY)
  renameSync((await ca.authority.issuers())[0].keyFile as string, join(ca.scratch, 'safe.pem'))
  const { issuer, number } = JSON.parse(await exportFull(ca.authority))
  expect(issuer).toBe(team.certificate.identity_hash)
  expect(number).toBeGreaterThan(ca.now() + DAY / 2)
})

test('a file that no merge would take is not exported', async () => {
  const ca = await setUp()
  await writeDirectly(ca.dir, "INSERT INTO xssl_bars VALUES ('alice', 'no time')")
  await expectCode(exportFull(ca.authority), 'EVIDENCE_INVALID')
})

test('where no signature links a new root to the old, the advice of adopting leads to its retirement', async () => {
  const { ca, dir, online, carry } = await offlineRoot()
  const { certificate: next } = await ca.authority.rotateRoot({ crossSign: false })
  await ca.authority.retireRoot({ force: true })
  await ca.authority.createIntermediate({ name: 'Online', dir: join(ca.scratch, 'next') })
  await expectCode(online.adoptIssuer(join(ca.scratch, 'next')), 'CERT_UNTRUSTED', /--dir/)
  await ca.authority.createIntermediate({ name: 'Online', dir })
  await carry()
  expect(await online.roots()).toEqual([next])
})

test('a number that would leave no room for later exports is refused, wherever it stands', async () => {
  const signer = generateKey()
  const ca = await setUp({ signer })
  await restoreAuthority(await backUp(ca), join(ca.scratch, 'thief'))
  const number = 2 ** 52
  await writeDirectly(join(ca.scratch, 'thief'), `UPDATE xssl_issuers SET list_number = ${number}`)
  const list = await (await reopen(join(ca.scratch, 'thief'), { signers: [signer] })).exportList()
  await expectCode(ca.authority.mergeList(JSON.stringify(list)), 'EVIDENCE_INVALID', /no clock/)
  for (const claims of [
    { number },
    { lists: [list] },
    { bars: [{ subject: 'alice', number }] },
    { providers: [{ name: 'sso', number }] },
  ]) {
    await expectCode(ca.authority.mergeList(await forge(signer, claims)), 'EVIDENCE_INVALID', /no clock/)
  }
  await ca.authority.mergeList(await forge(signer, { number: Date.now() + 10_000 * 365 * DAY }))
  ca.advance(MINUTE)
  await ca.authority.mergeList(await exportFull(ca.authority))
})

test('after a restore, a lift that is dated in the future hides no later bar', async () => {
  const ca = await setUp()
  const backup = await backUp(ca)
  ca.advance(DAY)
  await ca.authority.bar('alice')
  const earlyBar = await exportFull(ca.authority)
  await ca.authority.liftBar('alice')
  const lift = await exportFull(ca.authority)
  ca.advance(-DAY)
  await restoreAuthority(backup, join(ca.scratch, 'first'))
  const first = await reopen(join(ca.scratch, 'first'))
  await first.bar('alice')
  const second = await restore(ca, backup)
  for (const file of [lift, earlyBar]) await second.mergeList(file)
  expect(await second.bars()).toEqual([])
  expect(await second.mergeList(await exportFull(first))).toMatchObject({
    withdrawn: { subjects: ['alice'] },
    warnings: [expect.stringMatching(/barred again.*"alice"/)],
  })
  expect(await second.bars()).toMatchObject([{ subject: 'alice' }])
})

test.each(['bar', 'revoke'])('a merge says when its file is older than a %s in the backup', async (change) => {
  const ca = await setUp()
  await ca.issue('alice')
  const old = await exportFull(ca.authority)
  ca.advance(MINUTE)
  await ca.authority[change]('alice')
  const latest = await exportFull(ca.authority)
  const restored = await restore(ca, await backUp(ca))
  expect((await restored.mergeList(old)).warnings).toEqual([expect.stringMatching(/older than the backup/)])
  for (const file of [latest, old]) expect((await restored.mergeList(file)).warnings).toEqual([])
})

test('a merge says when it revokes the intermediate that merges', async () => {
  const { ca, dir } = await offlineRoot()
  await ca.revoke('Online')
  const { authority, warnings } = await listen(dir)
  await authority.mergeList(await exportFull(ca.authority))
  expect(warnings).toEqual([expect.stringMatching(/"Online" \(\w{16}\) is revoked.*xssl adopt/)])
})

test('a delta in a file is not taken for a list', async () => {
  const signer = generateKey()
  const ca = await setUp({ signer })
  await ca.issue('alice')
  const { number } = await fetchList(ca.url, ca.root)
  await ca.revoke('alice')
  const delta = await (await fetch(`${ca.url}/crl/${ca.root.identity_hash}?since=${number}`)).json()
  await expectCode(ca.authority.mergeList(await forge(signer, { lists: [delta] })), 'EVIDENCE_INVALID', /a delta/)
})

test('a kept list whose status signer is revoked holds back no other', async () => {
  const { ca, online, plain } = await offlineRoot()
  const status = await ca.authority.createStatusSigner()
  await online.mergeList(await plain())
  await ca.revoke(status.certificate.serial)
  const short = await plain(DAY)
  // Peers refuse the kept list, so nothing is cut short.
  expect((await online.mergeList(short)).warnings).toEqual([])
  expect(await fetchList(ca.url, ca.root)).toEqual(JSON.parse(short))
})
