// A follower against statements that the test signs itself, honest or not.
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { followingTrustFile } from '../../../xssl/files/following.ts'
import { TrustFollower } from '../../../xssl/files/trust-follower.ts'
import { digestOf, type RootStatement, signStatement } from '../../../xssl/roots/statement.ts'
import { validateChain } from '../../../xssl/trust/validate.ts'
import statementsV1 from '../../fixtures/root-statements-v1.json' with { type: 'json' }
import stateV1 from '../../fixtures/trust-state-v1.json' with { type: 'json' }
import { createRoot, DAY, forge, selfSigned, type TestAuthority, type TestOptions } from '../../support/pki.ts'

const ACME = 'http://127.0.0.1:1'
const PARTNER = 'http://127.0.0.1:2'
const hash = ({ root }: TestAuthority) => root.identity_hash
const acme = (former: TestAuthority[] = [], more: TestOptions = {}) =>
  createRoot({ subject: 'Acme', revocationUrl: ACME, metadata: { former_roots: former.map(hash) }, ...more })
const partner = (former: TestAuthority[] = [], more: TestOptions = {}) =>
  acme(former, { subject: 'Partner', revocationUrl: PARTNER, ...more })

const A = await acme()
const B = await acme([A])
const C = await acme([A, B])
const P = await partner()
/** A thief's root, which looks as new as it can. */
const X = await acme([A, B, C], { now: Date.now() + DAY })

type Step = [roots: TestAuthority[], handover?: TestAuthority, changes?: Partial<RootStatement>]

async function chain(...steps: Step[]) {
  const statements: RootStatement[] = []
  for (const [[newest, ...others], from, changes] of steps) {
    const last = statements.at(-1)
    const place = { number: statements.length + 1, ...(last && { previous: digestOf(last) }) }
    const body = { type: 'root-statement', version: 1, ...place, newest: newest.root, others: others.map(hash) }
    const draft = { ...body, ...changes } as RootStatement
    const handover = from && (await signStatement(draft, from.signer))
    statements.push({ signature: await signStatement(draft, newest.signer), handover, ...draft })
  }
  return statements
}

const ROTATED: Step[] = [[[A]], [[B, A], A]]
const RETIRED: Step[] = [...ROTATED, [[B]]]

function stage(...roots: TestAuthority[]) {
  const dir = mkdtempSync(join(tmpdir(), 'xttps-follow-'))
  onTestFinished(() => rmSync(dir, { recursive: true }))
  const path = (name = 'trust.json') => join(dir, name)
  const served: Record<string, unknown> = { [ACME]: [], [PARTNER]: [] }
  const fetch = (async (url: string) => {
    const answer = served[new URL(url).origin]
    return answer instanceof Response ? answer.clone() : Response.json(answer)
  }) as typeof globalThis.fetch
  const write = (name: string, value: unknown) => writeFileSync(path(name), JSON.stringify(value))
  const put = (held: TestAuthority[], name = 'trust.json') =>
    write(
      name,
      held.map(({ root }) => root),
    )
  put(roots)
  const held = (name?: string) => JSON.parse(readFileSync(path(name), 'utf8')).map((root) => root.identity_hash)
  return {
    ...{ dir, path, served, fetch, write, put, held },
    /** One round by a new process. Gives what it complained of. */
    async follow(steps?: Step[], { name = 'trust.json', at = ACME } = {}) {
      if (steps) served[at] = await chain(...steps)
      return (await new TrustFollower(path(name), { fetch }).catchUp()).problems.join()
    },
    expectRoots: (expected: TestAuthority[], name?: string) => expect(held(name)).toEqual(expected.map(hash)),
  }
}

test('it catches up through several rotations, and writes nothing before the first', async () => {
  const { dir, follow, expectRoots } = stage(A)
  expect(await follow()).toBe('')
  expect(readdirSync(dir)).toEqual(['trust.json'])
  expect(await follow([...RETIRED, [[C, B], B]])).toBe('')
  expectRoots([C, B])
  expect(await follow([...RETIRED, [[C, B], B], [[C]]])).toBe('')
  expectRoots([C])
})

const notRoot = { ...B, root: await forge(B.root, { subject: 'Other' }, A.signer) }
const leaf = await selfSigned({ subject: 'Acme', revocationUrl: ACME })
const leafAsRoot = { ...B, root: leaf.certificate, signer: leaf.signer }
const narrower = await acme([A], { constraints: { max_depth: 1 } })

test.for<[string, Step, string]>([
  ['without a handover', [[B, A]], 'not signed by it'],
  ['with a handover by another key', [[B, A], B], 'not signed by it'],
  ['that its new root did not sign', [[B, A], A, { signature: undefined }], 'by the root that it adds'],
  ['that skips a number', [[B, A], A, { number: 3 }], 'without statement 2'],
  ['of another history', [[B, A], A, { previous: '0'.repeat(64) }], 'does not continue'],
  ['whose root is not self-signed', [[notRoot, A], A], 'no root'],
  ['whose root is no issuer', [[leafAsRoot, A], A], 'no root'],
  ['whose root has other constraints', [[narrower, A], A], 'other constraints'],
])('a statement %s changes nothing', async ([, step, message]) => {
  const { follow, expectRoots } = stage(A)
  expect(await follow([[[A]], step])).toContain(message)
  expectRoots([A])
})

test('a first statement that the root did not sign retires nothing', async () => {
  const { follow, expectRoots } = stage(B, A)
  await follow([[[B], undefined, { signature: undefined }]])
  expectRoots([B, A])
})

const releasedB = await createRoot({ subject: 'Renamed', revocationUrl: ACME, now: Date.now() + 5000 })

test.for([B, releasedB])(
  'the thief of an old key leads nobody who has its successor, even without a state',
  async (newer) => {
    const { follow, expectRoots } = stage(A, newer)
    await follow([[[A]], [[X, A], A], [[X]]])
    expectRoots([A, newer])
    await follow([[[A]], [[newer, A], A], [[X], A]])
    expectRoots([A, newer])
    await follow([[[A]], [[newer, A], A], [[newer]]])
    expectRoots([newer])
  },
)

test('a retired root returns neither by an old statement, a new one, nor an old file', async () => {
  const { follow, put, expectRoots } = stage(A)
  await follow(RETIRED)
  expect(await follow(ROTATED)).toBe('')
  expect(await follow([...RETIRED, [[A, B], B]])).toContain('brings back a retired root')
  expect(await follow([...RETIRED, [[B, A]]])).toBe('')
  expectRoots([B])
  put([A])
  await follow([[[A]], [[X, A], A]])
  expectRoots([B])
})

test('a withheld retirement adds no older root', async () => {
  const { follow, expectRoots } = stage(B)
  await follow(ROTATED)
  expectRoots([B])
})

test('a fork is reported, and a file that is handed out ends it', async () => {
  const { follow, put, expectRoots } = stage(A)
  await follow(RETIRED)
  const fork: Step[] = [...ROTATED, [[C, B, A], B]]
  expect(await follow(fork)).toContain('as after a restore')
  expectRoots([B])
  put([C, B, A])
  expect(await follow([...fork, [[C]]])).toBe('')
  expectRoots([C])
})

test("a newer root that is put in the file outranks the thief's that it had followed", async () => {
  const { follow, put, expectRoots } = stage(A)
  await follow([[[A]], [[X], A]])
  expectRoots([X])
  put([B, A])
  await follow([[[A]], [[B, A]]])
  expectRoots([B])
})

test('an authority that is taken out of the file stays out', async () => {
  const { follow, put, expectRoots } = stage(A, P)
  await follow(ROTATED)
  put([P])
  await follow()
  expectRoots([P])
})

test("an authority retires no other's root, whatever it claims, and its outage holds up no other", async () => {
  const { follow, served, put, expectRoots } = stage(A, P)
  const next = await partner([P])
  served[ACME] = new Response(null, { status: 502 })
  expect(await follow([[[P, A]], [[next, P], P], [[next]]], { at: PARTNER })).toContain('answered 502')
  expectRoots([A, next])

  const claimant = await partner([A])
  put([A, claimant])
  expect(await follow([[[A], undefined, { signature: undefined }], [[claimant]]], { at: PARTNER })).toContain(
    'took over',
  )
  expectRoots([A, claimant])
})

test.for<[string, () => Promise<TestAuthority>]>([
  ['name', () => acme([P])],
  ['service', () => partner([P], { revocationUrl: ACME })],
  ['key as a former one', () => partner([P, B])],
  ['former key', () => partner([P, A])],
  ['key', () => partner([P], { key: B.signer })],
])("a root with another authority's %s is not added", async ([, make]) => {
  const { follow, write, put, expectRoots } = stage(B)
  put([P], 'partner.json')
  write('policy.json', { version: 1, roots: ['trust.json', 'partner.json'] })
  const steps: Step[] = [[[P]], [[await make(), P], P]]
  expect(await follow(steps, { name: 'policy.json', at: PARTNER })).toContain('would pass for "Acme"')
  expectRoots([P], 'partner.json')
})

test('under a policy, a new root has the constraints and the one vote of the old', async () => {
  const { follow, write, put, path, expectRoots } = stage(A)
  put([P], 'partner.json')
  const constraints = { [hash(A)]: { permit: { roles: ['reader'] } } }
  write('policy.json', { version: 1, roots: ['trust.json', 'partner.json'], threshold: 2, constraints })
  const policy = readFileSync(path('policy.json'))
  const judge = async (endorser: TestAuthority, role: string) => {
    const trust = new TrustFollower(path('policy.json'), {}).load()
    const { chain, attachments } = await endorser.endorse(await B.issue({ roles: [role] }))
    return validateChain({ chain, attachments }, { trust })
  }
  for (const steps of [ROTATED, RETIRED]) {
    expect(await follow(steps, { name: 'policy.json' })).toBe('')
    await judge(P, 'reader')
    await expect(judge(P, 'admin')).rejects.toThrow()
    await expect(judge(A, 'reader')).rejects.toMatchObject({ code: 'POLICY_NOT_MET' })
  }
  expectRoots([B])
  expect(readFileSync(path('policy.json'))).toEqual(policy)
})

test('a root that would shed the constraints of a policy is not followed', async () => {
  const { follow, write, expectRoots } = stage(A)
  write('policy.json', { version: 1, roots: ['trust.json'], constraints: { [hash(A)]: { max_depth: 0 } } })
  expect(await follow([[[A]], [[await acme()], A]], { name: 'policy.json' })).toContain('policy would then be refused')
  expectRoots([A])
})

test('an older root in a file of its own hands over to its successor alone', async () => {
  const { follow, write, put, expectRoots } = stage(A)
  put([C], 'new.json')
  write('policy.json', { version: 1, roots: ['trust.json', 'new.json'] })
  expect(await follow([[[A]], [[X], A]], { name: 'policy.json' })).toContain('has a newer one')
  expectRoots([A])
  expect(await follow([...RETIRED, [[C], B]], { name: 'policy.json' })).toBe('')
  expectRoots([C])
})

test.for([{ subject: 'Other' }, { revocationUrl: 'http://127.0.0.1:3' }])(
  'a new root with %o is followed, in a plain file and under a quorum',
  async (change) => {
    const next = await acme([A], change)
    for (const name of ['trust.json', 'policy.json']) {
      const { follow, write, expectRoots } = stage(A)
      write('policy.json', { version: 1, roots: ['trust.json', P.root], threshold: 2 })
      expect(await follow([[[A]], [[next, A], A]], { name })).toBe('')
      expectRoots([next, A])
    }
  },
)

test.for([
  ['gain a vote', { threshold: 2 }],
  ['shed a constraint', { constraints: { [hash(A)]: { max_depth: 0 } } }],
] as const)('an authority that is listed twice does not split in two, to %s', async ([, rule]) => {
  const { follow, write, expectRoots } = stage(A)
  write('policy.json', { version: 1, roots: ['trust.json', A.root, P.root], ...rule })
  const renamed = await acme([A], { subject: 'Other' })
  expect(await follow([[[A]], [[renamed], A]], { name: 'policy.json' })).toContain('count it twice')
  expectRoots([A])
})

test('a root that has handed over leads no more, though its successor does not name it', async () => {
  const moved = await acme([], { revocationUrl: PARTNER })
  const { follow, served, expectRoots } = stage(moved, A)
  const honest: Step[] = [[[A]], [[moved, A], A]]
  served[ACME] = await chain([[A]], [[X], A])
  expect(await follow(honest, { at: PARTNER })).toBe('')
  expectRoots([moved, A])
  expect(await follow([...honest, [[moved]]], { at: PARTNER })).toBe('')
  expectRoots([moved])
})

test('a denied root leads nobody, and an introducer is not followed', async () => {
  const { follow, write, expectRoots } = stage(A)
  write('denied.json', { version: 1, any_of: [{ roots: ['trust.json'], pins: { deny: [hash(A)] } }] })
  expect(await follow(ROTATED, { name: 'denied.json' })).toContain('policy denies')
  write('web.json', { version: 1, web: { introducers: ['trust.json'] } })
  expect(await follow(ROTATED, { name: 'web.json' })).toBe('')
  expectRoots([A])
})

test('followers of one file agree, though one hears less', async () => {
  const { path, held } = stage(A)
  const answers = [await chain(...RETIRED), await chain(...ROTATED)]
  const followers = answers.map((each) => new TrustFollower(path(), { fetch: async () => Response.json(each) }))
  const rounds = await Promise.all(followers.map((follower) => follower.catchUp()))
  expect(rounds.flatMap(({ problems }) => problems)).toEqual([])
  expect(held()).toEqual([hash(B)])
})

test('a copy follows its source, and is not written over once somebody has added to it', async () => {
  const { path, served, fetch, put, write, expectRoots } = stage(A, P)
  const copy = async () =>
    (await new TrustFollower(path(), { fetch, keepIn: () => path('copy.json') }).catchUp()).problems.join()
  expect(await copy()).toBe('')
  served[ACME] = await chain(...ROTATED)
  await new TrustFollower(path('copy.json'), { fetch }).catchUp()
  put([A])
  expect(await copy()).toBe('')
  expectRoots([B, A], 'copy.json')

  served[ACME] = await chain(...RETIRED)
  for (const edited of [[B.root, A.root, P.root], { version: 1, roots: [A.root], pins: { deny: [hash(P)] } }]) {
    write('copy.json', edited)
    expect(await copy()).toContain('no longer a copy')
    expect(JSON.parse(readFileSync(path('copy.json'), 'utf8'))).toEqual(edited)
  }
  rmSync(path('copy.json'))
  symlinkSync(path(), path('copy.json'))
  expect(await copy()).toContain('no longer a copy')
  expectRoots([A])
})

test.for([
  ['an authority is taken out', [B, A]],
  ['an older root is taken out', [B, P]],
  ['a newer root is put in', [C, B, A, P]],
] as const)('a copy is not written over once %s', async ([, edited]) => {
  const { path, served, fetch, put, expectRoots } = stage(A, P)
  const copy = async () =>
    (await new TrustFollower(path(), { fetch, keepIn: () => path('copy.json') }).catchUp()).problems.join()
  served[ACME] = await chain(...ROTATED)
  expect(await copy()).toBe('')
  // As a crash after the state was written leaves it.
  put([A, P], 'copy.json')
  expect(await copy()).toBe('')
  expectRoots([B, A, P], 'copy.json')

  put([...edited], 'copy.json')
  expect(await copy()).toContain('no longer a copy')
  expectRoots([...edited], 'copy.json')
})

test('a program follows within a minute, in memory while it cannot write, and says each trouble once', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] })
  onTestFinished(() => void vi.useRealTimers())
  const { path, served, fetch, expectRoots } = stage(A)
  const [onError, onChange] = [vi.fn(), vi.fn()]
  const trust = await followingTrustFile(path(), { fetch, onError, onChange })
  onTestFinished(trust.close)
  // Root may write anywhere, but nobody can create a file through a link into a directory that is missing.
  symlinkSync(path('missing/state'), path('trust.state.json'))
  served[ACME] = await chain(...RETIRED)
  await vi.advanceTimersByTimeAsync(30_000)
  await vi.waitFor(() => expect(onChange).toHaveBeenCalledOnce(), { interval: 2 })
  served[ACME] = []
  await vi.advanceTimersByTimeAsync(60_000)
  expect((await trust()).roots).toEqual([B.root])
  expect(onError.mock.calls.join()).toMatch(/^[^\n]*only this process knows/)
  expect(onError).toHaveBeenCalledOnce()
  expectRoots([A])

  rmSync(path('trust.state.json'))
  await vi.advanceTimersByTimeAsync(30_000)
  await vi.waitFor(() => expectRoots([B]), { interval: 2 })
})

test.for<[string, unknown, string]>([
  ['too many statements', Array(129).fill(statementsV1[0]), 'at most 128'],
  ['too many bytes', ['x'.repeat(1024 * 1024)], 'longer than 1048576'],
  ['a later version', [{ ...statementsV1[0], version: 2 }], '/0/version'],
  ['a page', new Response('<html>'), 'may miss a change'],
])('an answer with %s changes nothing', async ([, answer, message]) => {
  const { follow, served, expectRoots } = stage(A)
  served[ACME] = answer
  expect(await follow()).toContain(message)
  expectRoots([A])
})

test.for([
  ['', 'Delete it'],
  ['{"type":"trust-state","version":1}', 'Delete it'],
  ['{"version":2}', 'Upgrade'],
])('the state %j is refused, and not taken for an empty one', async ([text, message]) => {
  const { path, fetch } = stage(A)
  writeFileSync(path('trust.state.json'), text)
  await expect(followingTrustFile(path(), { fetch })).rejects.toThrow(message)
})

test('statements and a state of version 1 still open, also as an editor saves them', async () => {
  const { follow, served, write, path, held } = stage()
  const last = [statementsV1.at(-1).newest.identity_hash]
  write('trust.json', [statementsV1[0].newest])
  served[ACME] = statementsV1
  expect(await follow()).toBe('')
  expect(JSON.parse(readFileSync(path('trust.state.json'), 'utf8'))).toEqual(stateV1)
  served[ACME] = []
  const saved = (value: unknown) =>
    Buffer.from(`\ufeff${JSON.stringify(value, null, 2).replace(/\n/g, '\r\n')}`, 'utf16le')
  writeFileSync(path(), saved([statementsV1[0].newest]))
  writeFileSync(path('trust.state.json'), saved(stateV1))
  expect(await follow()).toBe('')
  expect(held()).toEqual(last)
  expect(existsSync(path('trust.json.lock'))).toBe(false)
})
