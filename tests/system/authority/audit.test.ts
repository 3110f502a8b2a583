import { hostname, userInfo } from 'node:os'
import { join } from 'node:path'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { type AuditEvent, createAuthority, restoreAuthority } from 'xttps/authority'
import { enroll, renew } from 'xttps/xssl'
import { actingAs } from '../../../xssl/authority/open.ts'
import { MAX_REFUSALS, MAX_REFUSALS_OF_ONE, refusalRecorder } from '../../../xssl/authority/service/refusals.ts'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { PRUNED_AT_ONCE } from '../../../xssl/authority/state/prune-events.ts'
import { consoleApp } from '../../../xssl/console/app.ts'
import { ask, elements, look, TOKEN, textOf } from '../../support/dashboard.ts'
import { available, type Postgres, startPostgres } from '../../support/services.ts'
import { DAY, expectCode, exportFull, listen, reopen, setUp, writeDirectly } from '../../xssl/authority/helpers.ts'
import { stage } from '../../xssl/authority/oidc/stage.ts'

const LOCAL = { kind: 'local', name: userInfo().username, host: hostname() }
const ONCALL = { kind: 'operator', name: 'oncall', serial: 'a'.repeat(32) } as const
const told = (events: AuditEvent[]) => events.map(({ action, target }) => [action, target].filter(Boolean).join(' '))

function auditContract(createDatabase: () => Promise<string | undefined>) {
  const start = async () => setUp({ database: await createDatabase() })

  test("each of an operator's changes is told, with its note, and bookkeeping is not", async () => {
    const ca = await setUp({ database: await createDatabase(), note: 'INC-42' })
    const authority = ca.authority.withNote(' INC-42 ')
    const { certificate } = await authority.issue({ subject: 'alice' })
    await authority.endorse(certificate)
    await authority.createToken({ subject: 'alice', roles: ['admin'] })
    await authority.revoke('alice', { reason: 'superseded' })
    await authority.liftBar('alice')
    const rule = { oidcIssuer: 'https://idp.example.test', match: { team: 'ops' }, subject: '{sub}' }
    await authority.addProvider({ ...rule, name: 'sso', clientId: 'xssl', clientSecret: 'hunter2' })
    await authority.removeProvider('sso')
    await authority.createStatusSigner()
    await authority.createIntermediate({ name: 'Team' })
    await authority.createIntermediate({ name: 'Next', replaces: 'Team' })
    await authority.revoke('Team')
    await authority.revoke('Team')
    await authority.rotateRoot({ name: 'Acme 2' })
    await authority.retireRoot({ force: true })
    await authority.configure({ url: 'http://127.0.0.1:1', listLife: DAY, auditRetention: 2 * DAY })
    await authority.changePassword(undefined)
    await authority.backup(join(ca.scratch, 'backup'))
    await authority.mergeList(await exportFull(authority))
    await authority.exportList()

    const events = await authority.audit()
    expect(told(events).filter((line) => !line.endsWith('status signer'))).toEqual([
      ...['init Acme', 'issue alice', 'endorse alice', 'token alice'],
      ...['cancel-token alice', 'revoke alice', 'revoke alice', 'bar alice', 'lift-bar alice'],
      ...['add-provider sso', 'remove-provider sso', 'add-issuer Team', 'add-issuer Next', 'configure Team'],
      ...['revoke Team', 'revoke Team', 'rotate-root Acme 2', 'rotate-root Acme 2', 'announce-roots'],
      ...['retire-root Acme', 'announce-roots'],
      ...['configure url', 'configure audit-retention', 'configure list-life', 'password', 'backup', 'merge Acme 2'],
    ])
    expect(told(events)).toContain('add-issuer Acme status signer')
    for (const event of events) expect(event).toMatchObject({ version: 1, actor: LOCAL, note: 'INC-42' })
    expect(events[1].serial).toBe(certificate.serial)
    expect(events[3].details.roles).toBe('admin')
    expect(JSON.stringify(events)).not.toContain('hunter2')
    await ca.issue('bob')
    expect((await authority.audit({ limit: 1 }))[0]).not.toHaveProperty('note')
  })

  test("an enrolment is its token's maker's, a renewal its holder's and a sign-on its account's", async () => {
    const { ca, idp, enrol } = await stage({}, { database: await createDatabase() })
    const { certificate } = await ca.issue('oncall')
    await ca.authority.addOperator({ certificate, can: ['token'], permit: { subjects: ['svc'] } })
    const [{ number: after }] = await ca.authority.audit({ limit: 1 })
    const oncall = { ...ONCALL, serial: certificate.serial, id: 'oncall' }
    const { token } = await actingAs(ca.authority, { actor: oncall }).createToken({ subject: 'svc' })
    const { identity } = await enroll({ token })
    // A repeated request changes nothing.
    await enroll({ token, key: identity.signer })
    const [renewed] = [await renew(identity), await renew(identity)]
    await enrol()

    const { serial } = identity.chain[0]
    const events = await ca.authority.audit({ after })
    expect(events).toMatchObject([
      { action: 'token', target: 'svc', serial, actor: oncall },
      { action: 'enroll', target: 'svc', serial, actor: { kind: 'token', name: 'oncall', maker: oncall } },
      { action: 'renew', serial: renewed.chain[0].serial, actor: { kind: 'holder', name: 'svc', serial } },
      { action: 'sign-on', target: 'sso/alice', actor: { kind: 'account', name: 'alice', iss: idp.url } },
    ])
    expect(told(await ca.authority.audit({ actor: 'oncall' }))).toEqual(['token svc', 'enroll svc'])
    expect(JSON.stringify(events)).not.toContain(token)
  })

  test('a change and its event stand or fall together', async () => {
    const ca = await start()
    const { database } = coreOf(ca.authority)
    const bar = { subject: 'eve', time: '2027-01-01T00:00:00Z' }
    await expectCode(
      database.write((sql) => sql.insert('xssl_bars', [bar])),
      'INVALID_ARGUMENT',
      /must record/,
    )
    await expectCode(
      database.write((sql) => sql.query('DELETE FROM xssl_certificates')),
      'INVALID_ARGUMENT',
    )
    await ca.issue('alice')
    await ca.authority.rotateRoot()
    const before = await ca.authority.audit()
    await expectCode(ca.authority.retireRoot(), 'POLICY_NOT_MET')
    expect(await ca.authority.audit()).toEqual(before)

    await database.upkeep((sql) => sql.query('ALTER TABLE xssl_events RENAME TO xssl_elsewhere'))
    await expectCode(ca.authority.bar('eve'), 'STORE_UNAVAILABLE')
    expect(await ca.authority.bars()).toEqual([])
    expect(await ca.authority.find('Acme')).not.toEqual([])
  })

  test('filters and pages hold exactly what matches, also where the clock was set back', async () => {
    const ca = await start()
    const operator = actingAs(ca.authority, { actor: ONCALL })
    for (let turn = 0; turn < 12; turn++) {
      ca.advance((turn % 4 === 3 ? -2 : 1) * DAY)
      await (turn % 2 ? operator : ca.authority).bar(turn % 3 ? "é'; --" : 'bob')
    }
    const all = await ca.authority.audit()
    expect(all.map(({ number }) => number)).toEqual(Array.from({ length: 13 }, (_, index) => index + 1))
    const since = ca.now() - DAY / 2
    const filters = [
      [{ subject: " e\u0301'; --" }, (event) => event.target === "é'; --"],
      [{ actor: 'oncall', subject: 'bob' }, (event) => event.actor.kind === 'operator' && event.target === 'bob'],
      [{ since }, (event) => Date.parse(event.time) >= since],
    ] as const
    for (const [filter, matches] of filters) {
      const page = (more) => ca.authority.audit({ ...filter, limit: 2, ...more })
      const [forwards, backwards] = [await page({ after: 0 }), await page({})]
      for (let turn = 0; turn < 6; turn++) {
        forwards.push(...(await page({ after: forwards.at(-1).number })))
        backwards.unshift(...(await page({ before: backwards[0].number })))
      }
      expect([forwards, backwards]).toEqual([all.filter(matches), all.filter(matches)])
    }
    expect(await ca.authority.audit({ subject: 'a\0b', after: 2 ** 40, since: 2 ** 50 })).toEqual([])
    for (const filter of [
      { limit: 0 },
      { limit: 1001 },
      { since: '7d' },
      { after: -1 },
      { actor: 1 },
      { subjects: 'a' },
    ]) {
      await expectCode(ca.authority.audit(filter), 'INVALID_ARGUMENT')
    }
  })

  test('a reader that follows the numbers misses nothing while several nodes write', async () => {
    const ca = await start()
    const nodes = [await reopen(ca.dir), await reopen(ca.dir), await reopen(ca.dir)]
    const writing = Promise.all(
      nodes.flatMap((node, at) => Array.from({ length: 15 }, (_, turn) => node.issue({ subject: `n-${at}-${turn}` }))),
    )
    const followed = await ca.authority.audit()
    for (let turn = 0; turn < 2000 && followed.length < 46; turn++) {
      followed.push(...(await ca.authority.audit({ after: followed.at(-1).number })))
      await new Promise(setImmediate)
    }
    await writing
    followed.push(...(await ca.authority.audit({ after: followed.at(-1).number })))
    expect(new Set(followed.map(({ target }) => target)).size).toBe(46)
    expect(followed).toEqual(await ca.authority.audit())
  })

  test("routine events go after their time, a few at once, and people's actions stay", async () => {
    const ca = await start()
    await expectCode(ca.authority.configure({ auditRetention: DAY - 1 }), 'INVALID_ARGUMENT')
    expect((await ca.authority.status()).auditRetention).toBe(90 * DAY)
    await ca.authority.configure({ auditRetention: 10 * DAY })
    let identity = await ca.issue('alice')
    const renewals = async () =>
      (await ca.authority.audit({ limit: 1000 })).filter(({ action }) => action === 'renew').length
    const afterRenewal = async () => {
      identity = await renew(identity, { now: ca.now })
      return renewals()
    }
    await coreOf(ca.authority).database.write(async (sql) => {
      for (let count = 0; count < PRUNED_AT_ONCE + 50; count++) sql.record({ action: 'renew', target: 'old' })
    })
    ca.advance(9 * DAY)
    expect(await afterRenewal()).toBe(PRUNED_AT_ONCE + 51)
    // A command on a machine whose clock is far ahead drops nothing.
    await (await reopen(ca.dir, { now: () => ca.now() + 999 * DAY })).bar('eve')
    expect(await renewals()).toBe(PRUNED_AT_ONCE + 51)
    ca.advance(2 * DAY)
    expect([await afterRenewal(), await afterRenewal()]).toEqual([52, 3])
    expect(told(await ca.authority.audit({ actor: LOCAL.name }))).toEqual([
      'init Acme',
      'configure audit-retention',
      'issue alice',
      'bar eve',
    ])
  })

  test('holds no secret, and no character that a terminal obeys', async () => {
    const ca = await start()
    const { token } = await ca.authority.createToken({ subject: 'svc' })
    for (const note of [`see ${token}`, 'postgres://ca:hunter2@db/ca', 'x'.repeat(1001), 42]) {
      expect(() => ca.authority.withNote(note)).toThrow(/^(?!.*(hunter2|xssl1)).*note/)
    }
    await expectCode(createAuthority(join(ca.scratch, 'other'), { name: 'Other', note: token }), 'INVALID_ARGUMENT')
    const url = 'https://ca:hunter2@example.test'
    const author = { actor: { ...ONCALL, name: `${'\u{e0001}'.repeat(300)}\0` }, note: 'a\n\x1b[2J\0\ud800' }
    await actingAs(ca.authority, author).createToken({ subject: url, roles: [url] })
    const [event] = await ca.authority.audit({ actor: author.actor.name })
    expect(event).toMatchObject({
      target: '[a URL with a password, not shown]',
      note: 'a\\u000a\\u001b[2J\\u0000\\ud800',
    })
    expect(JSON.stringify(event)).not.toContain('hunter2')
  })

  test("cuts long texts, and treats a token's maker as it does an actor", async () => {
    const ca = await start()
    const actor = { kind: 'token', name: 'a'.repeat(257), maker: { ...ONCALL, name: '\x1b[2J' } } as const
    await coreOf(ca.authority)
      .as({ actor })
      .database.write(async (sql) => sql.record({ action: 'refuse', details: { reason: 'b'.repeat(1001) } }))
    expect(await ca.authority.audit({ limit: 1 })).toMatchObject([
      { actor: { name: 'a'.repeat(256), maker: { name: '\\u001b[2J' } }, details: { reason: 'b'.repeat(1000) } },
    ])
  })

  test('survives a backup, and tells of the restore and of what the merge withdrew', async () => {
    const ca = await start()
    await ca.issue('alice')
    const [file, dir] = [join(ca.scratch, 'backup'), join(ca.scratch, 'restored')]
    const saved = await ca.authority.audit()
    await ca.authority.backup(file)
    await ca.revoke('alice')
    await restoreAuthority(file, dir, { note: 'disk died' })
    const restored = await reopen(dir)
    await restored.mergeList(await exportFull(ca.authority))
    const events = await restored.audit()
    expect(events.slice(0, 2)).toEqual(saved)
    expect(told(events.slice(2))).toEqual(['restore', 'revoke alice', 'bar alice', 'merge Acme'])
    expect(events[2].note).toBe('disk died')
  })

  test("the console shows it in pages, by subject and actor, and a note's markup stays text", async () => {
    const ca = await start()
    await ca.authority.issueBatch(Array.from({ length: 25 }, (_, index) => ({ subject: `node-${index}` })))
    await actingAs(ca.authority, { actor: ONCALL, note: '<img src=x>' }).bar('node-3')
    const app = consoleApp(ca.authority, TOKEN)
    const rows = async (query) => (await look(app, query)).rows('Audit trail').map((row) => row.slice(0, 4))
    const barred = ['bar', 'node-3', `operator "oncall" (${ONCALL.serial})`, '<img src=x>']
    expect(await rows({ actor: 'oncall' })).toEqual([barred])
    expect((await rows({ subject: 'node-3' })).map(([action]) => action)).toEqual(['bar', 'issue'])
    const [, { value }] = elements((await look(app)).body, 'button').find((each) => textOf(each) === 'Earlier events')
    expect([(await rows({})).length, (await rows({ earlier: value })).length]).toEqual([20, 7])
    expect((await ask(app, '/view?earlier=x')).ok).toBe(false)
  })
}

describe('SQLite', () => {
  auditContract(async () => undefined)

  test('a password that is changed is never reported as failed, even if its event cannot be stored', async () => {
    const ca = await setUp()
    const { authority, warnings } = await listen(ca.dir)
    await writeDirectly(ca.dir, 'ALTER TABLE xssl_events RENAME TO xssl_elsewhere')
    await authority.changePassword(undefined)
    expect(warnings).toEqual([expect.stringContaining('the audit trail does not show it')])
  })

  test("refusals are recorded at a bounded rate, and one caller's do not hide another's", async () => {
    const ca = await setUp()
    const record = refusalRecorder(coreOf(ca.authority))
    const refuse = (name: string) => record({ ...ONCALL, name }, { target: 'alice' })
    for (let turn = 0; turn < MAX_REFUSALS_OF_ONE + 5; turn++) await refuse('noisy')
    for (let turn = 0; turn < MAX_REFUSALS; turn++) await refuse(`caller-${turn}`)
    expect(await ca.authority.audit({ actor: 'noisy' })).toHaveLength(MAX_REFUSALS_OF_ONE)
    expect(await ca.authority.audit({ actor: 'caller-0' })).toMatchObject([{ details: { omittedBefore: '5' } }])
    expect(await ca.authority.audit({ subject: 'alice' })).toHaveLength(MAX_REFUSALS)
  })
})

describe.skipIf(!available('initdb'))('PostgreSQL', () => {
  let postgres: Postgres
  beforeAll(async () => {
    postgres = await startPostgres()
  })
  afterAll(() => postgres?.stop())

  auditContract(() => postgres.createDatabase())

  test('moves with the data, and tells of the move without its URL', async () => {
    const ca = await setUp()
    await ca.issue('alice')
    const before = await ca.authority.audit()
    await ca.authority.withNote('OPS-7').moveTo(await postgres.createDatabase())
    await ca.issue('bob')
    const events = await ca.authority.audit()
    expect(events).toMatchObject([...before, { number: 3, action: 'migrate', note: 'OPS-7' }, { target: 'bob' }])
    expect(JSON.stringify(events)).not.toContain('postgres:')
  })
})
