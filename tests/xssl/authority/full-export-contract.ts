// What a full export carries, and what retiring counts, whichever database holds the authority.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { restoreAuthority } from 'xttps/authority'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { enroll } from '../../../xssl/enrolment/enroll.ts'
import { renew } from '../../../xssl/enrolment/renew.ts'
import { parseTrust } from '../../../xssl/trust/trust.ts'
import { DAY, expectCode, exportFull, listedSerials, MINUTE, reopen } from './helpers.ts'
import { stage } from './oidc/stage.ts'

export function fullExportContract(createDatabase?: () => Promise<string>) {
  async function start() {
    const staged = await stage({}, { database: await createDatabase?.() })
    const { ca } = staged
    const backup = () => ca.authority.backup(join(ca.scratch, 'backup'))
    let restores = 0
    async function restore() {
      const dir = join(ca.scratch, `restored-${restores++}`)
      await restoreAuthority(join(ca.scratch, 'backup'), dir)
      const restored = await reopen(dir, { now: ca.now })
      if (createDatabase) await restored.moveTo(await createDatabase())
      await ca.start(restored)
      return restored
    }
    return { ...staged, backup, restore }
  }
  const barred = async (authority) => (await authority.bars()).map(({ subject }) => subject)
  const providers = async (authority) => (await authority.providers()).map(({ name }) => name)

  test('a full export brings back all that was withdrawn after the backup, and passes it on to the next', async () => {
    const { ca, idp, rule, enrol, backup, restore } = await start()
    await ca.authority.addProvider({ ...rule, name: 'gone', match: { team: 'gone' } })
    await ca.authority.addProvider({ ...rule, name: 'narrowed', match: { team: 'wide' }, roles: ['admin'] })
    await ca.authority.addProvider({ ...rule, name: 'alias', match: { team: 'alias' }, subject: 'alias/{sub}' })
    await ca.authority.rotateRoot()
    const [bob, carol] = [await ca.issue('bob'), await ca.issue('carol')]
    await backup()

    const { serial } = (await renew(await renew(bob))).chain[0]
    await ca.revoke({ serial }, 'privilege-withdrawn')
    await ca.revoke({ serial: (await renew(carol)).chain[0].serial }, 'superseded')
    await enrol()
    await ca.revoke('sso/alice')
    await ca.authority.removeProvider('gone')
    await ca.authority.addProvider({ ...rule, name: 'narrowed', match: { team: 'wide' }, replace: true })
    await ca.authority.retireRoot({ force: true })

    let source = ca.authority
    for (const _ of ['from the original', 'from the restored one']) {
      const file = await exportFull(source)
      source = await restore()
      expect(await source.mergeList(file)).toMatchObject({
        added: 3,
        withdrawn: { roots: [ca.root.identity_hash], subjects: ['sso/alice'], renewals: 2 },
      })
      expect(await source.mergeList(file)).toMatchObject({
        added: 0,
        withdrawn: { roots: [], subjects: [], providers: [], renewals: 0 },
      })
      const roots = await source.roots()
      expect(parseTrust(readFileSync(join(source.dir, 'root.cert.json'))).roots).toEqual(roots)
      expect(roots).toHaveLength(1)
      expect(await listedSerials(ca.url, roots[0])).toContain(serial)
      expect(await providers(source)).toEqual(['sso', 'alias'])
      const trust = parseTrust(roots)
      await expectCode(renew(bob, { trust }), 'CERT_REVOKED', new RegExp(serial))
      await renew(carol, { trust })
      await expectCode(enrol(idp.token({ team: 'alias' }), { trust }), 'CERT_REVOKED', /barred/)
      await enrol(idp.token({ sub: 'dave' }), { trust })
    }
  })

  test('an old file undoes no lift and no new provider, also after a restore', async () => {
    const { ca, rule, backup, restore } = await start()
    await backup()
    await ca.authority.bar('alice')
    await ca.authority.removeProvider('sso')
    const old = await exportFull(ca.authority)
    const relent = async (authority) => {
      await authority.liftBar('alice')
      await authority.addProvider({ ...rule, replace: true })
    }
    const expectRelented = async (authority) => {
      await authority.mergeList(old)
      expect([await barred(authority), await providers(authority)]).toEqual([[], ['sso']])
    }
    // A clock that was set back makes no change older than the one before it.
    ca.advance(-MINUTE)
    await relent(ca.authority)
    await expectRelented(ca.authority)
    ca.advance(2 * MINUTE)

    const toldByFile = await restore()
    await toldByFile.mergeList(await exportFull(ca.authority))
    await expectRelented(toldByFile)

    const toldByOperator = await restore()
    await toldByOperator.bar('alice')
    await relent(toldByOperator)
    await expectRelented(toldByOperator)
  })

  test('a merge grants nothing, and names what the operator must grant again', async () => {
    const { ca, rule, backup, restore } = await start()
    await ca.authority.bar('alice')
    await backup()
    await ca.authority.liftBar('alice')
    await ca.authority.addProvider({ ...rule, name: 'later' })
    const restored = await restore()
    const { warnings } = await restored.mergeList(await exportFull(ca.authority))
    expect(warnings).toEqual([expect.stringMatching(/bar lift.*"alice"/), expect.stringMatching(/again: "later"/)])
    expect([await barred(restored), await providers(restored)]).toEqual([['alice'], ['sso']])
  })

  test('changes that a released node makes without numbers travel, and outrank an old file', async () => {
    const { ca, backup, restore } = await start()
    const released = (text: string, ...values: string[]) =>
      coreOf(ca.authority).database.upkeep((sql) => sql.query(text, values))
    const rule = JSON.stringify({ ...(await ca.authority.providers())[0], name: 'old' })
    const add = () => released("INSERT INTO xssl_providers (name, position, rule) VALUES ('old', 2, $1)", rule)
    await add()
    await backup()
    await released("INSERT INTO xssl_bars (subject, time) VALUES ('alice', '2026-01-01T00:00:00Z')")
    await released("DELETE FROM xssl_providers WHERE name = 'old'")
    const file = await exportFull(ca.authority)
    const { withdrawn } = await (await restore()).mergeList(file)
    expect(withdrawn).toMatchObject({ subjects: ['alice'], providers: ['old'] })

    await released('DELETE FROM xssl_bars')
    await add()
    await ca.authority.mergeList(file)
    expect([await barred(ca.authority), await providers(ca.authority)]).toEqual([[], ['sso', 'old']])
  })

  test('a root does not retire over a token that waits, or a certificate whose renewal is revoked', async () => {
    const { ca } = await start()
    await ca.authority.removeProvider('sso')
    const { token } = await ca.authority.createToken({ subject: 'shop' })
    const [bob, carol] = [await ca.issue('bob'), await ca.issue('carol')]
    await ca.authority.rotateRoot()
    await ca.revoke({ serial: (await renew(bob)).chain[0].serial }, 'superseded')
    await ca.authority.createIntermediate({ name: 'Team', replaces: (await ca.authority.roots())[0].serial })
    expect((await renew(carol)).chain[0].issuer).toBe('Team')
    await expectCode(
      ca.authority.retireRoot(),
      'POLICY_NOT_MET',
      /^1 valid certificates \(such as serial \w{32}\), and 1 unused tokens still/,
    )
    await ca.revoke('Team')
    await expectCode(ca.authority.retireRoot(), 'POLICY_NOT_MET', /^2 valid/)
    expect(await ca.authority.roots()).toHaveLength(2)

    await ca.revoke('carol')
    for (const identity of [bob, (await enroll({ token })).identity]) await renew(identity)
    expect(await ca.authority.retireRoot()).toEqual(ca.root)
    expect(await ca.authority.retireRoot({ issuer: ca.root.serial })).toEqual(ca.root)
  })

  test('a root does not retire over a provider whose issuer has no successor', async () => {
    const { ca, rule } = await start()
    await ca.authority.createIntermediate({ name: 'Team' })
    await ca.authority.addProvider({ ...rule, issuer: 'Team', replace: true })
    await ca.authority.rotateRoot()
    await expectCode(ca.authority.retireRoot(), 'POLICY_NOT_MET', /^1 providers.*give .* a successor/)
    await ca.authority.createIntermediate({ name: 'Team' })
    expect(await ca.authority.retireRoot()).toEqual(ca.root)
  })

  test("after a restore, the backup's roots wait for what it forgot, and later ones do not", async () => {
    const { ca, backup, restore } = await start()
    await backup()
    const restored = await restore()
    const { certificate: second } = await restored.rotateRoot()
    await restored.rotateRoot()
    await expectCode(restored.retireRoot(), 'POLICY_NOT_MET', /restore forgot/)
    expect(await restored.retireRoot({ issuer: second.serial })).toEqual(second)
    ca.advance(91 * DAY)
    expect(await restored.retireRoot()).toEqual(ca.root)
  })
}
