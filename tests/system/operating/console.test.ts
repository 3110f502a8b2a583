// What the console shows, on either database. The oracle is `authority.list()`, which filters in memory.
import { cpSync } from 'node:fs'
import fc from 'fast-check'
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { createAuthority, openAuthority } from 'xttps/authority'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { consoleApp } from '../../../xssl/console/app.ts'
import { ask, elements, look, TOKEN, textOf } from '../../support/dashboard.ts'
import { DAY } from '../../support/pki.ts'
import { available, type Postgres, startPostgres } from '../../support/services.ts'
import { workspace } from '../../support/workspaces.ts'

const ODD = [
  '100%',
  'a_b',
  'axb',
  'back\\slash',
  'say "hi"',
  "o'; --",
  'ÄRGER',
  'ärger',
  'ΟΔΟΣ',
  '日本語',
  'İx',
  'a[*]!',
  'e\u0301\u0327x',
]
const plain = (text: string) => text.toLowerCase().normalize('NFD').replace(/\p{M}/gu, '').replaceAll('ς', 'σ')

function consoleContract(createDatabase: () => Promise<string | undefined>) {
  async function setUp(options = {}) {
    const clock = { time: Date.UTC(2030, 0, 1, 12) }
    const choices = { name: 'Acme', url: 'http://127.0.0.1:1', now: () => clock.time, ...options }
    const authority = await createAuthority(workspace().path('ca'), { ...choices, database: await createDatabase() })
    onTestFinished(() => authority.close())
    const app = consoleApp(authority, TOKEN)
    async function counted() {
      for (;;) {
        const page = await look(app)
        if (!textOf(page.body).includes('Counting…')) return page
        await new Promise((resolve) => setTimeout(resolve, 10))
      }
    }
    async function subjects(query) {
      const found = []
      for (let before = ''; before !== undefined; ) {
        const page = await look(app, { ...query, before })
        found.push(...page.rows('Certificates').map(([subject]) => subject))
        before = elements(page.body, 'button').find((button) => /^(Older|Next)$/.test(textOf(button)))?.[1].value
      }
      return found
    }
    return { authority, app, clock, counted, subjects }
  }

  test('the pages of a search hold exactly what matches, newest first', async () => {
    const { authority, clock, subjects } = await setUp()
    const profile = (subject, index) => ({
      subject,
      roles: [`role${index % 3}`],
      dns: [`host${index}.test`],
      metadata: { note: ODD[(index * 5) % ODD.length] },
      validFor: (1 + (index % 4) * 10) * DAY,
    })
    await authority.issueBatch([...ODD, ...Array.from({ length: 45 }, (_, index) => `node-${index}`)].map(profile))
    await authority.createIntermediate({ name: 'Fallen' })
    await authority.issue({ subject: 'orphan' })
    await authority.revoke('Fallen')
    await authority.revoke('node-7')
    // Gaps as wide as expired sign-ons leave.
    await coreOf(authority).database.upkeep((sql) =>
      sql.query('UPDATE xssl_certificates SET position = position * 5000 WHERE position > 52'),
    )
    clock.time += 2 * DAY

    const all = (await authority.list()).reverse()
    const words = all.map(({ certificate: { subject, extensions } }) => {
      const { dns = [], roles = [], metadata } = extensions
      return [subject, ...dns, ...roles, JSON.stringify(metadata) ?? '', metadata?.note ?? ''].map(plain)
    })
    async function holds(q: string, status: string) {
      const text = plain(q.trim())
      const wanted = all.filter(
        (record, index) =>
          record.status.includes(status) &&
          (words[index].some((word) => word.includes(text)) ||
            [record.fingerprint, record.certificate.serial].some((digits) => digits.startsWith(text))),
      )
      const isExact = (subject) => Number([q, q.toLowerCase()].some((each) => each.trim().normalize() === subject))
      const newest = wanted.map(({ certificate }) => certificate.subject)
      expect(await subjects({ q, status }), q).toEqual(newest.sort((a, b) => isExact(b) - isExact(a)))
    }
    for (const status of ['', 'valid', 'expired', 'revoked']) await holds('', status)
    for (const q of [...ODD, '%', '_', '\0', 'ed25519', all[9].fingerprint, all[9].certificate.serial])
      await holds(q, '')
    const pieces = fc
      .tuple(fc.constantFrom(...words.flat()), fc.nat(4), fc.nat(8))
      .map(([word, start, length]) => word.slice(start, start + 1 + length).toUpperCase())
    await fc.assert(fc.asyncProperty(pieces, fc.constantFrom('', 'valid', 'revoked'), holds), { seed: 20, numRuns: 25 })
  })

  test('it shows the hierarchy, what expires, revocations, providers and warnings, and no secret', async () => {
    const { authority, clock, counted, subjects } = await setUp({ url: undefined })
    await authority.createIntermediate({ name: 'Lab', validFor: 200 * DAY })
    const lives = { soon: 3, twin: 3, gone: 3, later: 40, latest: 150 }
    await authority.issueBatch(Object.entries(lives).map(([subject, days]) => ({ subject, validFor: days * DAY })))
    await authority.revoke('gone', { reason: 'key-compromise' })
    const rule = { name: 'sso', oidcIssuer: 'https://sso.example.test', subject: '{sub}', match: { sub: 'ops-*' } }
    await authority.addProvider({ ...rule, clientId: 'xssl', clientSecret: 'hunter2' })

    const page = await counted()
    expect(page.rows('Hierarchy').map((row) => row.slice(0, 3).join())).toEqual([
      'Acme,root,valid',
      'Lab,intermediate,issuing',
    ])
    const bars = elements(page.card('What expires'), 'button').filter(([, { size }]) => size !== '0')
    expect(bars.map(([, { title }]) => title)).toEqual(['2030-01-04: 2', '2030-02-10: 1'])
    expect(await subjects({ day: bars[0][1].value })).toEqual(['twin', 'soon'])
    expect(page.rows('What expires').map(([, ends]) => ends)).toEqual([3, 3, 40, 150].map((days) => `in ${days} days`))
    expect(page.rows('Latest revocations')).toEqual([['gone', 'key-compromise', '0 seconds ago']])
    expect(page.rows('Providers')).toEqual([['sso', rule.oidcIssuer, '60 minutes']])
    expect(textOf(page.body)).toMatch(/xssl configure --url.*4valid.*1revoked0expired.*1 later/)
    expect(JSON.stringify(page.body)).not.toContain('hunter2')

    clock.time += 180 * DAY
    expect(textOf((await counted()).body)).toContain('The intermediate "Lab" expires at')
  })

  test.each(['Acme', 'Müller'])('the search of %s finds what operators type, an exact subject first', async (name) => {
    const { authority, subjects } = await setUp({ name })
    const metadata = { extensions: 1, team: 'ops', site: { racks: [7, 'b'] }, home: 'C:\\Users\\Re\u0301my' }
    const { certificate, fingerprint } = await authority.issue({ subject: 'web', roles: ['auditor'], metadata })
    const others = ['CORP\\ada', 'İstanbul', 'Iğdır', 'ΟΔΟΣ', 'auditor', ...Array(30).fill('web-old')]
    await authority.issueBatch(others.map((subject) => ({ subject, metadata: { steam: 'ops' } })))
    const pairs = certificate.serial.match(/../g)
    const searches = {
      web: [pairs.join(':').toUpperCase(), pairs.join(' '), pairs.slice(0, 4).join(':'), `0x${fingerprint}`].concat([
        'team=ops',
        'Team: OPS',
        'racks=7',
        'role:auditor',
        'role = audit',
        'c:\\users\\remy',
        '"team":"ops"',
      ]),
      'CORP\\ada': ['corp\\ada', 'P\\'],
      İstanbul: ['istanbul', 'ISTANBUL', 'İSTANBUL'],
      Iğdır: ['igdir', 'ığdır'],
      ΟΔΟΣ: ['οδός'],
    }
    for (const [subject, typed] of Object.entries(searches)) {
      for (const q of typed) expect(await subjects({ q }), q).toEqual([subject])
    }
    expect(await subjects({ q: '\\' })).toEqual(['CORP\\ada', 'web'])
    for (const q of ['role:ops', 'team=auditor']) expect(await subjects({ q }), q).toEqual([])
    for (const q of ['web', 'WEB']) expect(await subjects({ q })).toEqual(['web', ...Array(30).fill('web-old')])
  })

  test('it sorts by end, and lists what ends in the next weeks', async () => {
    const { authority, clock, subjects } = await setUp()
    const days = Array.from({ length: 70 }, (_, index) => 1 + ((index * 11) % 35))
    await authority.issueBatch(days.map((life) => ({ subject: `day${life}`, validFor: life * DAY })))
    await authority.revoke('day9')
    clock.time += 2.5 * DAY
    const twice = (from, to) => Array.from({ length: 2 * (to - from + 1) }, (_, index) => `day${from + (index >> 1)}`)
    expect(await subjects({ order: 'end' })).toEqual([...twice(3, 35), 'Acme', ...twice(1, 2).reverse()])
    expect(await subjects({ within: '30' })).toEqual([...twice(3, 8), ...twice(10, 32)])
    expect(await subjects({ within: '30', q: 'day3' })).toEqual([...twice(3, 3), ...twice(30, 32)])
  })

  test("a retired root's certificates are untrusted, and two roots of one name differ", async () => {
    const { authority, app, clock, counted, subjects } = await setUp()
    await authority.issueBatch(['old', 'gone'].map((subject) => ({ subject, validFor: 20 * DAY })))
    await authority.issue({ subject: 'lapsed', validFor: DAY })
    await authority.revoke('gone')
    await authority.rotateRoot()
    await authority.issue({ subject: 'new', validFor: 20 * DAY })
    clock.time += 2 * DAY
    expect(textOf((await counted()).body)).toMatch(/2valid.*1revoked1expiredHierarchy/)

    await authority.retireRoot({ force: true })
    const totals = async () => textOf((await look(app)).body)
    await expect.poll(totals, { timeout: 30_000 }).toMatch(/1valid.*1revoked1expired1untrusted/)
    const { issuers, certificates } = await authority.status()
    expect(certificates).toEqual({ valid: 1, expired: 1, revoked: 1, untrusted: 1, expiringSoon: 0 })
    const [former, current] = issuers.map(({ identityHash }) => `Acme (${identityHash.slice(0, 8)})`)
    const page = await look(app)
    expect(page.rows('Hierarchy').map(([name, , status]) => `${name} ${status}`)).toEqual([
      `${former} retired`,
      `${current} issuing`,
    ])
    const leaves = page.rows('Certificates').filter(([subject]) => subject !== 'Acme')
    expect(leaves.map(([subject, , , issuer, status]) => `${subject} ${issuer} ${status}`)).toEqual([
      `new ${current} valid`,
      `lapsed ${former} expired`,
      `gone ${former} revoked`,
      `old ${former} untrusted`,
    ])
    expect(await subjects({ status: 'untrusted' })).toEqual(['Acme', 'old', 'Acme'])
    expect(await subjects({ status: 'valid' })).toEqual(['new', 'Acme'])
    expect(await subjects({ within: '30' })).toEqual(['new'])
  })

  test('a handed-over intermediate is in the hierarchy, and its end is warned of until it has a successor', async () => {
    const { authority, app, clock } = await setUp()
    const dir = workspace().path('plant')
    await authority.createIntermediate({ name: 'Plant', dir, validFor: 400 * DAY })
    async function seen() {
      const page = await look(app)
      const warning = 'The intermediate "Plant", which was handed over, expires at 2031-02-05'
      const places = [textOf(page.body), (await authority.status()).warnings.join()]
      const rows = page.rows('Hierarchy').map(([, kind, status]) => `${kind} ${status}`)
      return [...rows, ...places.map((text) => text.includes(warning))]
    }
    expect(await seen()).toEqual(['root issuing', 'handed over valid', false, false])
    clock.time += 300 * DAY
    expect(await seen()).toEqual(['root issuing', 'handed over ending', true, true])
    const { certificate } = await authority.createIntermediate({ name: 'Plant', dir })
    expect(await seen()).toEqual(['root issuing', 'handed over ending', 'handed over valid', false, false])
    await authority.revoke({ serial: certificate.serial })
    expect(await seen()).toEqual(['root issuing', 'handed over ending', 'handed over revoked', true, true])
  })

  test('a malformed query is refused, and a lost database is named', async () => {
    const { authority, app, counted } = await setUp()
    for (const query of ['status=any', 'before=-1', 'before=1e3', 'day=1;', 'within=-1', 'order=any', 'before=1.2']) {
      expect((await ask(app, `/view?${query}`)).status, query).toBe(400)
    }
    await counted()
    await authority.close()
    expect((await ask(app, '/view')).status).toBe(503)
  })
}

test('it shows the authority of the first release, and changes none of its records', async () => {
  const dir = workspace().path('ca')
  cpSync(new URL('../../fixtures/authority-v1', import.meta.url), dir, { recursive: true })
  const authority = await openAuthority(dir)
  onTestFinished(() => authority.close())
  const write = vi.spyOn(coreOf(authority).database, 'write')
  const subjects = (await authority.list()).map(({ certificate }) => certificate.subject)
  const page = await look(consoleApp(authority, TOKEN))
  expect(page.rows('Certificates').map(([subject]) => subject)).toEqual(subjects.reverse())
  expect(write).not.toHaveBeenCalled()
})

describe('on SQLite', () => consoleContract(async () => undefined))

describe.skipIf(!available('initdb'))('on PostgreSQL', () => {
  let postgres: Postgres
  beforeAll(async () => {
    postgres = await startPostgres()
    return () => postgres.stop()
  })
  consoleContract(() => postgres.createDatabase())
})
