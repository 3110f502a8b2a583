import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest'
import { enroll, oidcIdentity, renew } from 'xttps/xssl'
import { generateKey } from '../../../crypto-core/signature.ts'
import { perform } from '../../../xssl/authority/operators/perform.ts'
import { listBars, MAX_BARS_FROM_AFAR } from '../../../xssl/authority/state/bars.ts'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { MAX_UNUSED_TOKENS } from '../../../xssl/authority/state/operator-tokens.ts'
import { noteServiceIdentity } from '../../../xssl/authority/state/service-identities.ts'
import { identityOf } from '../../support/authority.ts'
import { signingKey } from '../../support/oidc.ts'
import { serviceOf } from '../../support/operators.ts'
import { available, type Postgres, startPostgres } from '../../support/services.ts'
import { DAY, expectCode, exportFull, reopen, restore, setUp } from '../../xssl/authority/helpers.ts'

const ALL = ['read', 'revoke', 'token']
const PERMIT = { subjects: ['svc/*'], dns: ['example.test'], ip: ['10.0.0.0/8', '127.0.0.0/8'], roles: ['reader'] }
const KEY = signingKey()
const [STAFF, OTHER] = ['http://127.0.0.1:2', 'http://127.0.0.1:3']

const serialOf = ({ chain }) => chain[0].serial
const rekeyed = (identity) => renew(identity, { key: generateKey() })
const refused = (work, message?: RegExp) => expectCode(work, 'POLICY_NOT_MET', message)

let postgres: Postgres
beforeAll(async () => {
  if (available('initdb')) postgres = await startPostgres()
})
afterAll(() => postgres?.stop())

describe.for(['sqlite', 'postgres'])('on %s', (kind) => {
  const it = test.skipIf(kind === 'postgres' && !available('initdb'))

  /** Operators call another handle than the one that local commands use, as they would another node. */
  async function stage() {
    const ca = await setUp({ database: kind === 'postgres' ? await postgres.createDatabase() : undefined })
    const { authority } = ca
    const node = await reopen(ca.dir, { now: ca.now })
    const service = serviceOf(node)
    async function appoint(name: string, can = ALL, profile = {}) {
      const identity = await ca.issue(name, profile)
      await authority.addOperator({
        certificate: identity.certificate,
        can,
        permit: can.includes('token') ? PERMIT : undefined,
      })
      return Object.assign(service.as(identity), { identity })
    }
    async function serveAs(subject: string, profile = {}) {
      const identity = await ca.issue(subject, profile)
      await noteServiceIdentity(coreOf(authority), identity.certificate)
      return identity
    }
    const addProvider = (name: string, oidcIssuer: string) =>
      authority.addProvider({
        name,
        oidcIssuer,
        audience: 'xssl',
        jwks: { keys: [KEY.jwk] },
        match: { team: 'ops' },
        subject: '{name}',
        replace: true,
      })
    function signOn(iss: string, sub: string, name = 'carol') {
      const token = () => KEY.token({ iss, aud: 'xssl', sub, team: 'ops', name })
      const identity = oidcIdentity({ token, trust: ca.trust, url: ca.url })
      return identity().finally(identity.close)
    }
    /** An earlier release honours each token that has a row. */
    const storedTokens = async () => (await coreOf(authority).database.query('SELECT serial FROM xssl_tokens')).length
    return { ...ca, ...service, node, appoint, serveAs, addProvider, signOn, storedTokens }
  }

  describe('rights', () => {
    const OPERATIONS = {
      list: ['read', (remote) => remote.list()],
      find: ['read', (remote) => remote.find('alice')],
      status: ['read', (remote) => remote.status()],
      audit: ['read', (remote) => remote.audit()],
      bars: ['read', (remote) => remote.bars()],
      revoke: ['revoke', (remote) => remote.revoke('alice')],
      bar: ['revoke', (remote) => remote.bar('eve')],
      token: ['token', (remote) => remote.createToken({ subject: 'svc/a' })],
    }
    it.for(Object.keys(OPERATIONS))('%s needs its own, and no other', async (name) => {
      const [right, run] = OPERATIONS[name]
      const ca = await stage()
      await ca.issue('alice')
      await refused(
        run(
          await ca.appoint(
            'without',
            ALL.filter((each) => each !== right),
          ),
        ),
        /lacks the right/,
      )
      await run(await ca.appoint('with', [right]))
    })

    it('are asked for again inside the transaction', async () => {
      const ca = await stage()
      const { identity } = await ca.appoint('oncall')
      const core = coreOf(ca.node)
      const as = core.as
      vi.spyOn(core, 'as').mockImplementation((author) => {
        const acting = as(author)
        const write = async (...given) => {
          await ca.authority.removeOperator('oncall')
          return acting.database.write(...given)
        }
        return { ...acting, database: { ...acting.database, write } }
      })
      await refused(perform(core, identity.certificate, 'bar', { subject: 'eve' }))
      expect(await ca.authority.bars()).toEqual([])
    })

    it('tell a refusal from a failure that may have followed the commit', async () => {
      const ca = await stage()
      const oncall = await ca.appoint('oncall')
      await expect(oncall.revoke('nobody')).rejects.toMatchObject({ code: 'NOT_FOUND', mayHaveExecuted: false })
      const core = coreOf(ca.node)
      const as = core.as
      vi.spyOn(core, 'as').mockImplementation((author) => {
        const acting = as(author)
        const write = (...given) => acting.database.write(...given).then(() => Promise.reject(new Error('cut off')))
        return { ...acting, database: { ...acting.database, write } }
      })
      await expect(oncall.bar('eve')).rejects.toMatchObject({ code: 'SERVICE_UNAVAILABLE', mayHaveExecuted: true })
      expect(await ca.authority.bars()).toHaveLength(1)
    })

    it('stop no full export, whatever they bar', async () => {
      const ca = await stage()
      const oncall = await ca.appoint('oncall')
      const lifted = (count: number, ending: string) =>
        coreOf(ca.authority).database.upkeep((sql) =>
          sql.query(
            `WITH RECURSIVE each (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM each WHERE n < ${count})
              INSERT INTO xssl_changes (kind, name, number) SELECT 'bar', n || '${ending}', 1 FROM each`,
          ),
        )
      await lifted(400, `\\"${',[{'.repeat(80)}`)
      expect((await ca.authority.exportList({ full: true })).bars).toHaveLength(400)

      await lifted(MAX_BARS_FROM_AFAR - 401, '')
      await oncall.bar('last')
      await expectCode(oncall.bar('stranger'), 'LIMIT_EXCEEDED', /only locally/)
      await ca.issue('alice')
      for (const subject of ['last', 'alice']) await oncall.bar(subject)
      await ca.authority.bar('stranger')

      await oncall.createToken({ subject: 'svc/unused' })
      await renew((await enroll({ token: (await oncall.createToken({ subject: 'svc/used' })).token })).identity)
      for (const subject of ['svc/unused', 'svc/used']) {
        await expectCode(oncall.bar(subject), 'LIMIT_EXCEEDED')
        expect((await oncall.revoke(subject)).warnings).toEqual([expect.stringContaining('No bar was set')])
      }
      expect(await ca.authority.list({ subject: 'svc/used', status: 'valid' })).toEqual([])
      expect(await ca.authority.bars()).toHaveLength(3)
    })

    it('bar whoever has signed on, however many bars there are', async () => {
      const ca = await stage()
      const oncall = await ca.appoint('oncall')
      await ca.addProvider('staff', STAFF)
      await ca.signOn(STAFF, 'c-1')
      await coreOf(ca.authority).database.upkeep(async (sql) => {
        await sql.query('UPDATE xssl_enrolments SET valid_to = 1')
        await sql.query(
          `WITH RECURSIVE each (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM each WHERE n < ${MAX_BARS_FROM_AFAR})
            INSERT INTO xssl_changes (kind, name, number) SELECT 'bar', n || '', 1 FROM each`,
        )
      })
      // This sign-on clears the record of the one that has ended.
      await ca.signOn(STAFF, 'd-1', 'dave@Example.test')
      expect(await ca.authority.list({ subject: 'carol' })).toEqual([])
      for (const subject of ['carol', 'dave@example.test']) await oncall.bar(subject)
      await expectCode(ca.signOn(STAFF, 'c-1'), 'CERT_REVOKED')
    })

    it('make a list of bars take no more queries by making them up', async () => {
      const ca = await stage()
      const oncall = await ca.appoint('oncall')
      await ca.addProvider('staff', STAFF)
      await ca.signOn(STAFF, 'c-1')
      await oncall.bar('carol')
      const { database } = coreOf(ca.authority)
      async function queries() {
        const query = vi.fn((text, values) => database.query(text, values))
        expect((await listBars({ query }))[0]).toMatchObject({
          subject: 'carol',
          accounts: [{ iss: STAFF, sub: 'c-1' }],
        })
        return query.mock.calls.length
      }
      const before = await queries()
      for (const subject of ['x', 'y']) await oncall.bar(subject)
      expect(await queries()).toBe(before)
    })

    it('reach nothing that changes only locally, and survive bad requests', async () => {
      const ca = await stage()
      const { identity } = await ca.appoint('oncall')
      for (const name of ['liftBar', 'addOperator', 'issue', 'constructor', '../bar']) {
        expect((await ca.post(identity, `/operations/${name}`, '{}')).status).toBe(403)
      }
      for (const name of ['list', 'find', 'revoke', 'bar', 'token']) {
        for (const body of [
          '',
          'null',
          '[]',
          '{}',
          '{"x":1}',
          '{"note":5}',
          '{"target":{"certificate":1}}',
          '{"options":7}',
        ]) {
          expect((await ca.post(identity, `/operations/${name}`, body)).status, `${name} ${body}`).toBe(400)
        }
      }
      expect((await ca.post(identity, '/operations/status', '{}'.padEnd(256 * 1024))).status).toBe(200)
      expect((await ca.post(identity, '/operations/status', '{}'.padEnd(256 * 1024 + 1))).status).toBe(413)
    })

    it('give the same records as a local list, over several pages', async () => {
      const ca = await stage()
      const oncall = await ca.appoint('oncall')
      await ca.authority.issueBatch(Array.from({ length: 510 }, (_, index) => ({ subject: `node-${index}` })))
      for (const filter of [{}, { limit: 505 }])
        expect(await oncall.list(filter)).toEqual(await ca.authority.list(filter))
    })

    it('take numbers that JSON cannot hold as a local authority does', async () => {
      const ca = await stage()
      const oncall = await ca.appoint('oncall')
      const endless = { limit: Infinity, expiresWithin: Infinity }
      expect(await oncall.list(endless)).toEqual(await ca.authority.list(endless))
      for (const authority of [ca.authority, oncall]) {
        await expectCode(authority.list({ limit: NaN }), 'INVALID_ARGUMENT')
        await expectCode(authority.audit({ after: NaN }), 'INVALID_ARGUMENT')
        await expectCode(authority.createToken({ subject: 'svc/a', expiresIn: Infinity }), 'INVALID_ARGUMENT')
      }
    })

    it('are used at a bounded rate by each certificate', async () => {
      const ca = await stage()
      const [noisy, namesake] = [await ca.issue('oncall'), await ca.issue('oncall')]
      const { post } = serviceOf(await reopen(ca.dir, { now: () => 0 }))
      async function admitted(caller, name: string, attempts: number) {
        const posts = Array.from({ length: attempts }, () => post(caller, `/operations/${name}`, ''))
        return (await Promise.all(posts)).filter(({ status }) => status !== 429).length
      }
      expect([await admitted(noisy, 'bar', 200), await admitted(noisy, 'token', 100)]).toEqual([200, 50])
      expect(await admitted(noisy, 'status', 4701)).toBe(4700)
      expect(await admitted(namesake, 'revoke', 1)).toBe(1)
      expect(await admitted({ chain: [{ ...namesake.certificate, serial: serialOf(noisy) }] }, 'revoke', 1)).toBe(1)
    })

    it('are refused on record, at a bounded rate', async () => {
      const ca = await stage()
      const stranger = ca.as(await ca.issue('stranger'))
      for (let attempt = 0; attempt < 25; attempt++) await refused(stranger.list())
      expect((await ca.authority.audit({ actor: 'stranger' })).map(({ action }) => action)).toEqual(
        Array(10).fill('refuse'),
      )
    })
  })

  describe('a certificate', () => {
    it('passes its rights to its renewals, and to nothing else', async () => {
      const ca = await stage()
      const first = await ca.issue('oncall')
      const [bound, sibling] = [await rekeyed(first), await rekeyed(first)]
      await ca.authority.addOperator({ certificate: bound.chain[0], can: ['read'] })
      await ca.as(await rekeyed(await renew(bound))).list()
      const sameKey = await ca.authority.issue({ subject: 'oncall', publicKey: bound.signer.publicKey })
      const dir = join(ca.scratch, 'below')
      await ca.authority.createIntermediate({ name: 'Below', dir })
      const below = await (await reopen(dir)).issue({ subject: 'oncall' })
      const sameSerial = { chain: [{ ...below.certificate, serial: serialOf(bound) }] }
      for (const other of [first, sibling, sameKey, below, sameSerial])
        await refused(ca.as(other).list(), /not an operator/)
    })

    it('ends for a thief who renewed, when any of its line is revoked', async () => {
      const ca = await stage()
      const { identity } = await ca.appoint('oncall')
      const [owner, thief] = [await rekeyed(identity), await rekeyed(identity)]
      await ca.revoke(serialOf(owner))
      await expectCode(ca.as(thief).list(), 'CERT_REVOKED')
      expect(await ca.authority.operators()).toMatchObject([{ state: 'revoked' }])
    })

    it('that is superseded ends alone', async () => {
      const ca = await stage()
      const oncall = await ca.appoint('oncall')
      const renewed = await rekeyed(oncall.identity)
      await ca.revoke(serialOf(oncall.identity), 'superseded')
      await expectCode(oncall.list(), 'CERT_REVOKED')
      await ca.as(renewed).list()
    })

    it('ends when it is revoked without a reason, also if a thief has called it superseded', async () => {
      const ca = await stage()
      const { identity } = await ca.appoint('oncall')
      const thief = ca.as(await rekeyed(identity))
      await thief.revoke(serialOf(identity), { reason: 'superseded' })
      await thief.createToken({ subject: 'svc/a' })
      expect(await ca.authority.revoke(serialOf(identity))).toMatchObject({ tokens: 1 })
      await expectCode(thief.list(), 'CERT_REVOKED')
    })

    it('ends with its life, its issuer and its root', async () => {
      const ca = await stage()
      const [brief, old] = [await ca.appoint('brief', ALL, { validFor: DAY }), await ca.appoint('old')]
      const team = await ca.authority.createIntermediate({ name: 'Team' })
      const member = await ca.appoint('member')
      ca.advance(2 * DAY)
      await expectCode(brief.list(), 'CERT_EXPIRED')
      await ca.revoke(team.certificate.serial)
      await expectCode(member.list(), 'CERT_REVOKED')
      await ca.authority.rotateRoot()
      await old.list()
      await ca.authority.retireRoot({ force: true })
      await expectCode(old.list(), 'CERT_REVOKED')
    })

    it('is added only if it is a valid leaf of this authority, with rights that make sense', async () => {
      const [ca, other] = [await stage(), await setUp()]
      const add = (options) => ca.authority.addOperator({ can: ['read'], ...options })
      const { certificate } = await ca.issue('alice')
      await expectCode(add({ certificate: (await other.issue('alice')).certificate }), 'NOT_FOUND')
      await expectCode(add({ certificate: ca.root }), 'CERT_WRONG_USAGE')
      for (const wrong of [
        { can: [] },
        { can: ['issue'] },
        { can: ['token'] },
        { can: ['token'], permit: { subjects: [] } },
        { permit: PERMIT },
      ]) {
        await expectCode(add({ certificate, ...wrong }), 'INVALID_ARGUMENT')
      }
      await add({ certificate })
      await expectCode(add({ certificate, name: 'twice' }), 'ALREADY_EXISTS')
      await expectCode(add({ certificate: (await ca.issue('alice')).certificate }), 'ALREADY_EXISTS')
      await ca.revoke('alice')
      await expectCode(add({ certificate, replace: true }), 'CERT_REVOKED')
    })
  })

  describe('an account', () => {
    async function withAccount() {
      const ca = await stage()
      await ca.addProvider('staff', STAFF)
      const carol = await ca.signOn(STAFF, '42')
      await ca.authority.addOperator({ account: { iss: STAFF, sub: '42' }, can: ALL, permit: PERMIT })
      return { ca, carol }
    }

    it('counts by iss and sub, whatever the subject', async () => {
      const { ca, carol } = await withAccount()
      await ca.addProvider('other', OTHER)
      const impostor = await ca.signOn(OTHER, '42')
      for (const other of [impostor, await ca.signOn(STAFF, '43'), await ca.issue('carol')])
        await refused(ca.as(other).list())
      expect(await ca.as(await ca.signOn(STAFF, '42', 'renamed')).operator()).toMatchObject({ name: 'carol' })
      await expectCode(
        ca.authority.addOperator({ certificate: carol.chain[0], can: ['read'] }),
        'INVALID_ARGUMENT',
        /--sub/,
      )
      // The rule that admitted the impostor now names the operator's provider.
      await ca.addProvider('other', STAFF)
      await refused(ca.as(impostor).list())
      await ca.authority.removeProvider('staff')
      await refused(ca.as(carol).list())
    })

    it.for([
      ['is barred', ({ authority }) => authority.bar('carol')],
      ['loses its provider', ({ authority }) => authority.removeProvider('staff')],
      ['has its certificate revoked', ({ revoke }, carol) => revoke(serialOf(carol))],
    ])('that %s loses its rights and its tokens', async ([, withdraw]) => {
      const { ca, carol } = await withAccount()
      await ca.as(carol).createToken({ subject: 'svc/a' })
      await withdraw(ca, carol)
      await expect(ca.as(carol).list()).rejects.toThrow(/revoked|not an operator/)
      expect(await ca.storedTokens()).toBe(0)
    })
  })

  describe('a remote token', () => {
    it('stays within what its maker is permitted', async () => {
      const ca = await stage()
      const platform = await ca.appoint('platform')
      await ca.serveAs('svc/ca', { dns: ['ca.example.test', '*.nodes.example.test'], ip: ['10.0.0.1'] })
      await ca.authority.bar('svc/barred')
      for (const beyond of [
        ...['alice', 'SVC/a', ' svc/a', 'svc/ca', 'svc/ca ', 'svc/barred', 'svc/barred '].map((subject) => ({
          subject,
        })),
        ...[
          'example.org',
          'notexample.test',
          '*.test',
          'CA.example.test.',
          '*.example.test',
          'a.nodes.example.test',
        ].map((name) => ({ dns: [name] })),
        ...['11.0.0.1', '::1', '10.0.0.1', '::ffff:10.0.0.1', '127.0.0.1'].map((address) => ({ ip: [address] })),
        ...[{ roles: ['reader', 'admin'] }, { roles: ['Reader'] }, { metadata: { team: 'ops' } }, { issuer: 'Acme' }],
      ]) {
        await refused(platform.createToken({ subject: 'svc/a', ...beyond }))
      }
      await expectCode(platform.createToken({ subject: 'svc/a', usage: ['issuer'] }), 'INVALID_ARGUMENT')
      expect(await ca.storedTokens()).toBe(0)
      const claims = { dns: ['*.a.example.test'], ip: ['10.0.0.2'], roles: ['reader'] }
      const { identity } = await enroll(
        await platform.createToken({ subject: 'svc/a', ...claims }).then(({ token }) => ({ token })),
      )
      expect(identity.chain[0].extensions).toMatchObject(claims)
      await refused(ca.as(identity).operator())
    })

    it('is one of at most 1,000 that its maker has unused', async () => {
      const ca = await stage()
      const [platform, other] = [await ca.appoint('platform'), await ca.appoint('other')]
      const make = (maker = platform) => maker.createToken({ subject: 'svc/a' })
      await make()
      await coreOf(ca.authority).database.upkeep(async (sql) => {
        for (const table of ['xssl_tokens', 'xssl_token_makers']) {
          const [row] = await sql.query<object>(`SELECT * FROM ${table}`)
          await sql.insert(
            table,
            Array.from({ length: 998 }, (_, index) => ({ ...row, serial: `copy-${index}` })),
          )
        }
      })
      const { token } = await make()
      await expectCode(make(), 'LIMIT_EXCEEDED')
      await make(other)
      await enroll({ token })
      await make()
      await expectCode(make(), 'LIMIT_EXCEEDED')
      ca.advance(DAY)
      await make()
    })

    it('has no kind of claim for which nothing is permitted', async () => {
      const ca = await stage()
      const identity = await ca.issue('platform')
      await ca.authority.addOperator({ certificate: identity.certificate, can: ['token'], permit: { subjects: ['*'] } })
      for (const beyond of [{ dns: ['a.example.test'] }, { ip: ['10.0.0.2'] }, { roles: ['reader'] }]) {
        await refused(ca.as(identity).createToken({ subject: 'a', ...beyond }))
      }
    })

    it.for([
      ['its maker is removed', ({ authority }) => authority.removeOperator('platform')],
      [
        'its maker is replaced',
        async ({ authority, issue }) =>
          authority.addOperator({
            certificate: (await issue('platform')).certificate,
            can: ALL,
            permit: PERMIT,
            replace: true,
          }),
      ],
      ['its maker is revoked', async ({ revoke }) => expect(await revoke('platform')).toMatchObject({ tokens: 1 })],
      [
        "its maker's root is retired",
        ({ authority }) => authority.rotateRoot().then(() => authority.retireRoot({ force: true })),
      ],
      ['its subject is barred', ({ authority }) => authority.bar('svc/a')],
      ['the service takes its name', ({ serveAs }) => serveAs('ca', { dns: ['a.example.test'] })],
    ])('is deleted when %s', async ([, withdraw]) => {
      const ca = await stage()
      const { token } = await (await ca.appoint('platform')).createToken({ subject: 'svc/a', dns: ['a.example.test'] })
      await ca.authority.bar('unrelated')
      expect(await ca.storedTokens()).toBe(1)
      await withdraw(ca)
      expect(await ca.storedTokens()).toBe(0)
      await expectCode(enroll({ token }), 'TOKEN_INVALID')
    })

    it('is refused after an earlier release has revoked its maker', async () => {
      const ca = await stage()
      const { token } = await (await ca.appoint('platform')).createToken({ subject: 'svc/a' })
      await coreOf(ca.authority).database.upkeep((sql) =>
        sql.query("UPDATE xssl_certificates SET revoked_reason = 'unspecified' WHERE subject = 'platform'"),
      )
      await expectCode(enroll({ token }), 'TOKEN_INVALID', /operator/)
    })

    it('is refused after an earlier release has moved it without its maker', async () => {
      const ca = await stage()
      const { token } = await (await ca.appoint('platform')).createToken({ subject: 'svc/a' })
      await coreOf(ca.authority).database.upkeep((sql) => sql.query('DELETE FROM xssl_token_makers'))
      await expectCode(enroll({ token }), 'TOKEN_INVALID', /operator/)
    })

    it('stops no move, and no revocation after a restore, whatever life it asks for', async () => {
      const ca = await stage()
      const validFor = Date.UTC(9999, 11, 31) - Date.now()
      const { token } = await (await ca.appoint('platform')).createToken({ subject: 'svc/a', validFor })
      await renew((await enroll({ token })).identity)
      await ca.issue('local', { validFor: 1e300 })
      if (kind === 'sqlite' && postgres) await ca.authority.moveTo(await postgres.createDatabase())
      // As an earlier release stores it.
      await coreOf(ca.authority).database.upkeep((sql) =>
        sql.query('UPDATE xssl_certificates SET lifetime = $1', [1e15]),
      )
      await ca.authority.backup(join(ca.scratch, 'backup'))
      const restored = await restore(ca, join(ca.scratch, 'backup'))
      expect((await restored.revoke({ madeBy: 'platform' })).revoked).toHaveLength(2)
    })

    it('is stored with each claim once, and with a life that renews', async () => {
      const ca = await stage()
      const claims = { dns: 'a.example.test', ip: '10.0.0.1', roles: 'reader', usage: 'client' }
      const repeated = Object.fromEntries(Object.entries(claims).map(([name, one]) => [name, Array(2000).fill(one)]))
      const { token } = await (await ca.appoint('platform')).createToken({
        subject: 'svc/a',
        validFor: 0.4,
        ...repeated,
      })
      const { database } = coreOf(ca.authority)
      expect((await database.query('SELECT profile FROM xssl_tokens'))[0].profile.length).toBeLessThan(1000)
      // So short a life may be over before the reply is checked.
      await enroll({ token }).catch(({ code }) => expect(code).toBe('CERT_EXPIRED'))
      expect(await database.query("SELECT lifetime FROM xssl_certificates WHERE subject = 'svc/a'")).toEqual([
        { lifetime: 1 },
      ])
    })

    it('gives way to a new one at the limit, once it has expired unused', async () => {
      const ca = await stage()
      const platform = await ca.appoint('platform')
      await enroll({ token: (await platform.createToken({ subject: 'svc/used', expiresIn: 30_000 })).token })
      await platform.createToken({ subject: 'svc/brief', expiresIn: 30_000 })
      await platform.createToken({ subject: 'svc/live' })
      const { database } = coreOf(ca.authority)
      await database.upkeep(async (sql) => {
        await sql.query(
          `WITH RECURSIVE each (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM each WHERE n < ${MAX_UNUSED_TOKENS - 2})
            INSERT INTO xssl_tokens SELECT 'copy' || n, public_key, issuer, 'svc/copy', profile, expires
            FROM each, xssl_tokens WHERE subject = 'svc/brief'`,
        )
        await sql.query(
          "INSERT INTO xssl_token_makers SELECT serial, 'platform' FROM xssl_tokens WHERE subject = 'svc/copy'",
        )
      })
      await expectCode(platform.createToken({ subject: 'svc/new' }), 'LIMIT_EXCEEDED', /unused tokens/)
      ca.advance(60_000)
      await platform.createToken({ subject: 'svc/new' })
      expect(await ca.storedTokens()).toBe(3)
      expect(await database.query('SELECT serial FROM xssl_token_makers')).toHaveLength(3)
      expect(await ca.authority.revoke({ madeBy: 'platform' })).toMatchObject({
        revoked: [{ certificate: { subject: 'svc/used' } }],
        tokens: 2,
      })
    })

    it('leads back to its maker, through renewals and after its removal', async () => {
      const ca = await stage()
      const [platform, other] = [await ca.appoint('platform'), await ca.appoint('other')]
      const enrolled = async (maker) =>
        (await enroll({ token: (await maker.createToken({ subject: 'svc/a' })).token })).identity
      const first = await enrolled(platform)
      const line = [first, await rekeyed(await rekeyed(first))]
      await Promise.all([enrolled(other), enrolled(ca.authority)])
      await platform.createToken({ subject: 'svc/b' })
      const { revoked, tokens, warnings } = await other.revoke({ madeBy: 'platform' })
      expect(revoked.map(({ certificate }) => certificate.serial)).toEqual(expect.arrayContaining(line.map(serialOf)))
      expect([revoked.length, tokens, warnings]).toEqual([3, 1, [expect.stringContaining('can go on')]])
      await ca.authority.removeOperator('other')
      expect((await ca.authority.revoke({ madeBy: 'other' })).revoked).toHaveLength(1)
    })
  })

  describe('a remote revocation', () => {
    it('reaches leaves and endorsements, and no other kind', async () => {
      const [ca, partner] = [await stage(), await setUp()]
      const oncall = await ca.appoint('oncall')
      const key = generateKey()
      const team = await ca.authority.createIntermediate({ name: 'Team', signer: key })
      const twin = await ca.issue('twin', { publicKey: key.publicKey, issuer: 'Acme' })
      const signer = await ca.authority.createStatusSigner({ issuer: 'Acme' })
      const handed = await ca.authority.createIntermediate({
        name: 'Below',
        issuer: 'Acme',
        dir: join(ca.scratch, 'below'),
      })
      await ca.authority.rotateRoot()
      const cross = (await ca.authority.list()).find((record) => record.kind === 'cross')
      for (const { certificate } of [team, signer, handed, cross])
        await refused(oncall.revoke({ certificate }), /only leaves/)
      await refused(oncall.revoke('Team'))
      await refused(oncall.revoke(serialOf(twin), { reason: 'key-compromise' }))
      expect(await ca.authority.list({ status: 'revoked' })).toEqual([])
      const { serial } = await ca.authority.endorse((await partner.issue('guest')).certificate)
      expect(await oncall.revoke('guest')).toMatchObject({ endorsements: [serial] })
    })

    it("spares every node's identity, with its renewals and its key", async () => {
      const ca = await stage()
      const oncall = await ca.appoint('oncall')
      const identity = await ca.serveAs('ca')
      const twin = identityOf(await ca.authority.issue({ subject: 'twin', publicKey: identity.signer.publicKey }))
      for (const target of ['ca', ...[identity, await rekeyed(identity), twin].map(serialOf)]) {
        await refused(oncall.revoke(target), /service's own/)
      }
      await refused(oncall.bar('ca'))
      expect([await ca.authority.list({ status: 'revoked' }), await ca.authority.bars()]).toEqual([[], []])
      expect((await ca.revoke('ca')).revoked).toHaveLength(2)
    })
  })

  it('suspends all operators after a restore, until each is confirmed', async () => {
    const ca = await stage()
    const [kept, revoked, closed] = [await ca.appoint('kept'), await ca.appoint('revoked'), await ca.appoint('closed')]
    const { identity: first } = await ca.appoint('superseded')
    const [owner, thief] = [await rekeyed(first), await rekeyed(first)]
    await ca.revoke(serialOf(first), 'superseded')
    await ca.authority.backup(join(ca.scratch, 'backup'))
    await ca.revoke(serialOf(await rekeyed(owner)))
    await ca.revoke('revoked')
    await ca.revoke(serialOf(await rekeyed(closed.identity)))
    const full = await exportFull(ca.authority)
    const restored = await restore(ca, join(ca.scratch, 'backup'))
    await restored.mergeList(full)
    if (kind === 'postgres') await restored.moveTo(await postgres.createDatabase())
    const { as } = serviceOf(restored)
    await refused(as(kept.identity).list(), /suspended/)
    await restored.confirmOperator('kept')
    await as(kept.identity).list()
    for (const name of ['revoked', 'closed', 'superseded'])
      await expectCode(restored.confirmOperator(name), 'CERT_REVOKED')
    for (const caller of [revoked.identity, thief]) await expectCode(as(caller).list(), 'CERT_REVOKED')
  })
})
