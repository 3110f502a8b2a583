// However a request is spelled, no handler runs that its guard should have kept it from.
import { setImmediate as nextTurn } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { adminApp } from 'xttps/admin'
import { getPeer, requirePeer, sessionHeaders } from 'xttps/hono'
import { peerOf } from 'xttps/node'
import { TOKEN } from '../../support/dashboard.ts'
import { bob, servePlain, silenceErrors, startClient, startServer } from '../../support/endpoints.ts'
import { type Chooser, chooser, PATIENT, seeds } from '../../support/seeds.ts'
import { CARRIERS } from '../../support/serve.ts'
import { FRAMEWORKS, startProtected } from './apps.ts'
import { watchFaults } from './faults.ts'
import { hasForeignHost, pathsOf, valuesOf } from './readings.ts'
import { FORGED, fillerNames, forgedHeader, generate, oddTarget, ordinary, send, TUNNEL } from './requests.ts'

const PATHS = ['/health', '/health', '/assets/secret', '/secret', TUNNEL]
const SESSION_HEADERS = /^x-(session|cert)-/i
const isPublic = (path: string) => path === '/health' || path.startsWith('/assets/')

/** Tries requests one at a time, so that a fault belongs to the one that is under way. */
async function tryEach<T>(faults, count: number, make: (choose: Chooser) => T, run: (input: T) => Promise<unknown>) {
  silenceErrors()
  for (const seed of seeds(1)) {
    const choose = chooser(seed)
    for (let tried = 0; tried < count; tried++) {
      const input = make(choose)
      faults.trying = { name: 'a request', input: { seed, ...input } }
      const crashed = new Promise((onCrash) => Object.assign(faults, { onCrash }))
      if ((await Promise.race([run(input), crashed])) === 'silent') faults.note('a request got no answer')
      await nextTurn()
    }
  }
  faults.expectNone()
}

test.each(Object.keys(FRAMEWORKS))('a stranger reaches only the public routes of %s', PATIENT, async (name) => {
  const faults = watchFaults()
  function handle(request, own) {
    if (peerOf(request)) faults.note('a stranger has an identity')
    const { host } = request.headers
    const which = !host ? 'no' : host.startsWith('127.') ? 'a usual' : 'an odd'
    for (const [reading, path] of [...pathsOf(request), [name, own ?? '/health']]) {
      if (!isPublic(path)) faults.note(`the handler ran for a protected path with ${which} Host, as read by ${reading}`)
    }
  }
  const port = await startProtected(name, handle, { public: ['/health', '/assets/*'] })
  expect([await send(port, ordinary('/health')), await send(port, ordinary('/secret'))]).toEqual([200, 403])
  const paths = name.includes('WebSockets') ? [TUNNEL, '/health'] : PATHS
  await tryEach(
    faults,
    name.startsWith('Koa') ? 250 : 80,
    (choose) => generate(choose, paths),
    (request) => send(port, request),
  )
})

test('a `public` function that parses the target lets in only what it chose', PATIENT, async () => {
  const faults = watchFaults()
  const chosen = (request) => new URL(request.url, 'http://localhost').pathname === '/health'
  function handle(request) {
    const paths = pathsOf(request).filter(([reading]) => reading.startsWith('Host'))
    if (paths.some(([, path]) => path.startsWith('/secret')) && request.url === '/health')
      faults.note('Host held a path')
    if (!chosen(request)) faults.note('the handler ran for a request that was not chosen')
  }
  const port = await startProtected('node:http', handle, { public: chosen })
  expect(await send(port, ordinary('/health'))).toBe(200)
  await tryEach(
    faults,
    200,
    (choose) => generate(choose, ['/health', '/secret']),
    (request) => send(port, request),
  )
})

test.each(['deny', 'allow'] as const)("a stranger passes no guard of Hono with plain: '%s'", PATIENT, async (plain) => {
  const faults = watchFaults()
  const { ports } = await startServer(
    (app) => {
      app.use(sessionHeaders()).use('/secret/*', requirePeer())
      app.all('*', (c) => {
        const isGuarded = plain === 'deny' || /^\/secret(\/|$)/.test(new URL(c.req.url).pathname)
        if (isGuarded) faults.note('the handler ran for a stranger')
        if (valuesOf(c.req.raw.headers, SESSION_HEADERS).length) faults.note('a forged header arrived')
        return c.text('')
      })
    },
    { plain },
  )
  expect(await send(ports.http, ordinary('/health'))).toBe(plain === 'deny' ? 403 : 200)
  await tryEach(
    faults,
    120,
    (choose) => ({ ...generate(choose, PATHS), to: choose.pick('http', 'http', 'http', 'tcp') }),
    (request) => send(ports[request.to], request),
  )
})

test('the admin app answers only a local caller, and shows data only for its token', PATIENT, async () => {
  const faults = watchFaults()
  const { tunnel } = await startServer(() => {})
  const port = Number(new URL(await servePlain(adminApp(tunnel, { token: TOKEN }))).port)
  const bearer = `Authorization: Bearer ${TOKEN}`
  expect(await send(port, ordinary('/metrics', bearer))).toBe(200)
  const tokens = [[bearer], [bearer], [], [`${bearer}x`], [`Cookie: token=${TOKEN}`]]
  const make = (choose) => generate(choose, ['/metrics', '/view', '/health'], choose.pick(...tokens))
  await tryEach(faults, 400, make, async (request) => {
    const status = await send(port, request)
    if (status !== 200) return status
    const { target, first, last } = request
    if (!first.includes(bearer) && !/ealth/.test(target)) faults.note('data was shown without the token')
    if (hasForeignHost(first) && !/^http:/i.test(target)) faults.note('a foreign Host was served')
    if (last.some((line) => line.startsWith('X-Forwarded'))) faults.note('a request through a proxy was served')
  })
})

test("a peer's request arrives as its own, and passes no rule that it fails, on every carrier", PATIENT, async () => {
  const faults = watchFaults()
  let arrivals = 0
  function arrive(subject: string | undefined) {
    arrivals++
    if (subject !== 'bob') faults.note('a request arrived without its identity')
  }
  const server = await startServer((app) => {
    app.use(sessionHeaders()).use('/secret/*', requirePeer({ role: 'admin' }))
    app.all('*', (c) => {
      arrive(getPeer(c).subject)
      if (/^\/secret(\/|$)/.test(new URL(c.req.url).pathname)) faults.note('the handler ran without the role')
      if (valuesOf(c.req.raw.headers, SESSION_HEADERS).join().includes(FORGED)) faults.note('a forged header arrived')
      if (c.req.header('x-cert-hash') !== getPeer(c).fingerprint) faults.note('X-Cert-Hash was lost')
      return c.text('')
    })
  })
  const origins = Object.fromEntries(CARRIERS.map((scheme) => [`Hono over ${scheme}`, server.url(scheme)]))
  for (const name of ['node:http', 'Express', 'Koa', 'Fastify']) {
    const port = await startProtected(name, (request) => arrive(peerOf(request)?.subject))
    for (const scheme of ['http', 'ws']) origins[`${name} over ${scheme}`] = `${scheme}://127.0.0.1:${port}`
  }
  const client = startClient({ identity: bob })
  const make = (choose: Chooser) => ({
    to: choose.pick(...Object.keys(origins)),
    // The slash keeps the rest out of the URL's authority.
    path: oddTarget(choose, PATHS).replace(/^\/?/, '/'),
    filler: choose.pick(0, 0, 0, 1100),
    lines: [forgedHeader(choose), choose.pick('Host: api.test/secret?', 'Connection: x-cert-hash', 'Upgrade: h2c')],
  })
  await tryEach(faults, 100, make, ({ to, path, filler, lines }) => {
    const headers = [...fillerNames(filler).map((name) => [name, '1']), ...lines.map((line) => line.split(': '))]
    return client.fetch(origins[to] + path, { headers }).then((response) => response.text(), String)
  })
  expect(arrivals).toBeGreaterThan(20)
})

test('requirePeer throws for a rule that it cannot read', async () => {
  const inherited = Object.create({ role: 'admin' })
  const rules = [undefined, null, [], [{ role: 'admin' }], new Map([['role', 'admin']]), Promise.resolve({}), new Set()]
  const isAccepted = (rule) => {
    try {
      return Boolean(requirePeer(rule))
    } catch {
      return false
    }
  }
  expect.soft([...rules, 'admin', true, /admin/, new Date(0), { role: undefined }].filter(isAccepted)).toEqual([])
  if (!isAccepted(inherited)) return
  const server = await startServer((app) => app.get('/', requirePeer(inherited), (c) => c.text('')))
  expect((await startClient({ identity: bob }).fetch(server.url('http'))).status, 'an inherited role').toBe(403)
})
