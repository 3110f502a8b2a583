// What providers do whichever database holds them.
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { revocationService } from 'xttps/authority'
import { coreOf } from '../../../../xssl/authority/state/core.ts'
import { enroll } from '../../../../xssl/enrolment/enroll.ts'
import { renew } from '../../../../xssl/enrolment/renew.ts'
import { auditLog } from '../../../../xssl/log/audit.ts'
import { startProvider } from '../../../support/oidc.ts'
import { expectCode, listedSerials, MINUTE, reopen, restore, validate } from '../helpers.ts'
import { stage } from './stage.ts'

export function providerContract(createDatabase?: () => Promise<string>) {
  const start = async (change = {}) => stage(change, { database: await createDatabase?.() })

  test('a token becomes a certificate for an hour, which does not renew, until its provider is removed', async () => {
    const { ca, idp, enrol } = await start({ roles: ['deploy', 'team-{team}'], dns: ['{sub}.example.test'] })
    const identity = await enrol()
    expect(validate(identity, ca.trust)).toMatchObject({
      subject: 'sso/alice',
      roles: ['deploy', 'team-ops'],
      dns: ['alice.example.test'],
    })
    const { valid_from, valid_to } = identity.chain[0]
    expect(Date.parse(valid_to) - Date.parse(valid_from)).toBe(65 * MINUTE)
    await expectCode(renew(identity), 'POLICY_NOT_MET', /fresh token/)
    await enrol(idp.token({ sub: 'nul', note: 'a\0b' }))

    await (await reopen(ca.dir)).removeProvider('sso')
    await expectCode(enrol(), 'NOT_FOUND', /no provider/)
    await expectCode(ca.authority.removeProvider('sso'), 'NOT_FOUND')
  })

  test('one node opens what another offered', async () => {
    const { ca, idp, enrol } = await start()
    const nodes = [revocationService(ca.authority), revocationService(await reopen(ca.dir))]
    const fetch = async (url, init) => nodes[init.method === 'GET' ? 0 : 1].request(url, init)
    expect((await enrol(idp.token(), { fetch })).chain[0].subject).toBe('sso/alice')
  })

  test('revoking a subject bars it from providers alone, through a backup, until that is lifted', async () => {
    const { ca, idp, enrol } = await start()
    const { serial } = (await enrol()).chain[0]
    expect(await ca.revoke('sso/alice')).toMatchObject({ barred: 'sso/alice' })
    expect(await listedSerials(ca.url, ca.root)).toEqual([serial])
    await expectCode(enrol(), 'CERT_REVOKED', /barred.*xssl bar lift/)
    await enrol(idp.token({ sub: 'bob' }))
    await renew(await ca.issue('sso/alice'))
    await enroll(await ca.authority.createToken({ subject: 'sso/alice' }))

    await ca.authority.backup(join(ca.scratch, 'backup'))
    const restored = await restore(ca, join(ca.scratch, 'backup'))
    expect(await coreOf(restored).database.query('SELECT seed FROM xssl_sealing_keys')).toEqual([])
    expect(await restored.providers()).toEqual(await ca.authority.providers())
    expect(await restored.bars()).toMatchObject([{ subject: 'sso/alice' }])
    await expectCode(enrol(), 'CERT_REVOKED')
    await restored.liftBar('sso/alice')
    await enrol()
    await expectCode(restored.liftBar('sso/alice'), 'NOT_FOUND')
    expect((await restored.revoke({ provider: 'sso' })).revoked).toHaveLength(2)
  })

  test('a bar holds each account that had the subject, under any rule and through a backup', async () => {
    const { ca, idp, rule, enrol } = await start({ subject: '{name}' })
    // Too long for an index of PostgreSQL, even compressed, and with a character that it cannot store.
    const sub = `\0${Array.from({ length: 1000 }, (_, at) => String.fromCodePoint(0x4e00 + ((at * 7919) % 20_000))).join('')}`
    await enrol(idp.token({ sub, name: 'ann' }))
    await enrol(idp.token({ sub: 'twin', name: 'ann' }))
    await ca.authority.removeProvider('sso')
    await ca.revoke('ann')
    await ca.authority.addProvider({ ...rule, name: 'again', subject: '{name}' })
    await ca.authority.backup(join(ca.scratch, 'backup'))
    const restored = await restore(ca, join(ca.scratch, 'backup'))
    for (const held of [sub, 'twin']) {
      await expectCode(enrol(idp.token({ sub: held, name: 'anne' })), 'CERT_REVOKED', /has enrolled as "ann"/)
    }
    expect((await restored.bars())[0].accounts).toContainEqual({ iss: idp.url, sub: 'twin' })
    await enrol(idp.token({ sub: `${sub}2`, name: 'bob' }))

    const other = await startProvider(ca.now)
    await restored.addProvider({ ...rule, oidcIssuer: other.url, subject: '{name}' })
    await enrol(other.token({ sub: 'twin', name: 'namesake' }))
    await restored.liftBar('ann')
    await enrol(idp.token({ sub, name: 'anne' }))
  })

  test('a bar holds an account that an older release enrolled, also once the rule is gone', async () => {
    const { ca, idp, rule, enrol } = await start({ subject: '{name}' })
    await enrol(idp.token({ name: 'ann' }))
    await coreOf(ca.authority).database.upkeep(async (sql) => {
      await sql.query('DELETE FROM xssl_accounts')
      await sql.query("INSERT INTO xssl_bars (subject, time) VALUES ('ann', '2026-01-01T00:00:00Z')")
    })
    await expectCode(enrol(idp.token({ name: 'anne' })), 'CERT_REVOKED')
    await ca.authority.bar('ann')
    await ca.authority.removeProvider('sso')
    await ca.authority.addProvider({ ...rule, name: 'again', subject: '{name}' })
    await expectCode(enrol(idp.token({ name: 'anne' })), 'CERT_REVOKED')
  })

  test('a bar on an address holds its domain in any case, and no other address', async () => {
    const { ca, idp, enrol } = await start({ subject: '{email}' })
    await ca.authority.bar('ann@Acme.test')
    await expectCode(enrol(idp.token({ email: 'ann@acme.TEST' })), 'CERT_REVOKED', /"ann@Acme.test" is barred/)
    await enrol(idp.token({ email: 'Ann@Acme.test' }))
  })

  test('barring, revoking and lifting reach an address in whatever case its domain was enrolled', async () => {
    const { ca, idp, enrol } = await start({ subject: '{email}' })
    const as = (email) => enrol(idp.token({ email }))
    const serials = [await as('ann@acme.test'), await as('ann@Acme.test')].map(({ chain }) => chain[0].serial)
    await enrol(idp.token({ sub: 'other', email: 'Ann@acme.test' }))
    await ca.issue('ann@Acme.test')
    await ca.authority.bar('ann@ACME.test')
    await expectCode(as('anne@acme.test'), 'CERT_REVOKED', /has enrolled as/)
    await ca.revoke('ann@acme.TEST')
    expect((await listedSerials(ca.url, ca.root)).sort()).toEqual(serials.sort())
    await ca.authority.liftBar('ann@acme.test')
    expect(await ca.authority.bars()).toEqual([])
    await as('ann@acme.test')
  })

  test('one call revokes all that a provider enrolled, and nothing else', async () => {
    const { ca, idp, rule, enrol } = await start()
    await ca.authority.addProvider({ ...rule, name: 'other', match: { team: 'dev' } })
    const ours = [await enrol(), await enrol(idp.token({ sub: 'bob' }))].map(({ chain }) => chain[0].serial)
    await enrol(idp.token({ team: 'dev' }))
    await ca.issue('sso/alice')
    expect((await ca.revoke({ provider: 'sso' })).warnings).toEqual([expect.stringContaining('provider remove sso')])
    expect((await listedSerials(ca.url, ca.root)).sort()).toEqual(ours.sort())
    await ca.authority.removeProvider('other')
    expect((await ca.revoke({ provider: 'other' })).revoked).toHaveLength(1)
    await expectCode(ca.revoke({ provider: 'none' }), 'NOT_FOUND')
  })

  test('expired records are cleared, the log stays whole, and their subjects can still be barred', async () => {
    const { ca, idp, enrol } = await start()
    await enrol()
    await ca.issue('plain', { validFor: MINUTE })
    const subjects = async () => (await ca.authority.list()).map(({ certificate }) => certificate.subject)
    const lasting = idp.token({ sub: 'bob', exp: 2 ** 32 })
    ca.advance(90 * MINUTE)
    // Only the authority's clock has moved, as far as this token shows.
    await enrol(lasting)
    expect(await subjects()).toContain('sso/alice')
    await enrol(idp.token({ sub: 'carol' }))
    expect(await subjects()).toEqual(['Acme', 'plain', 'sso/bob', 'sso/carol'])
    expect(await ca.authority.status()).toMatchObject({ certificates: { valid: 2, expired: 1 }, logSize: 5 })
    expect(await ca.revoke('sso/alice')).toMatchObject({ revoked: [], barred: 'sso/alice' })
    await expectCode(enrol(), 'CERT_REVOKED')
    ca.advance(-90 * MINUTE)
    await auditLog({ issuer: ca.root, source: ca.url })
  })
}
