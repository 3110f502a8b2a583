// Every function that a user gives to an endpoint, and a call that leads to it.
import { createServer } from 'node:http'
import type { Hono } from 'hono'
import { onTestFinished } from 'vitest'
import { acceptChannel, getSession, requirePeer, xttps } from 'xttps/hono'
import { protect } from 'xttps/node'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { api, connect, root, startClient, startServer, trust } from '../../support/endpoints.ts'
import type { Scheme } from '../../support/serve.ts'
import { listening } from '../guards/requests.ts'

export interface Trial {
  scheme: Scheme
  /** Takes the callback's place. */
  fail: () => never
  /** The guarded handler calls this. */
  handle: () => void
  /** Options by which an endpoint reports. */
  hooks: { onRefusal: (event: unknown) => void; onClose: (event: unknown) => void; onWarning: (event: unknown) => void }
}

interface Callback {
  /** The handler must not run without this callback's answer. */
  guards?: boolean
  /** The call must succeed without it. */
  observes?: boolean
  carriers?: Scheme[]
  call(trial: Trial): Promise<Response | undefined>
}

const routeFor =
  ({ handle }: Trial) =>
  (app) =>
    app.all('/', async (c) => {
      handle()
      await getSession(c).set('seen', true)
      return c.text('', 200, { 'set-cookie': 'a=1' })
    })

async function callWith(trial: Trial, { server = {}, client = {}, routes = routeFor(trial) }, init?: RequestInit) {
  const { scheme, hooks } = trial
  const choices = { server: { ...hooks, ...server }, client: { onWarning: hooks.onWarning, ...client } }
  const { call, endpoint } = await connect(scheme, routes, choices)
  const response = await call('/', init)
  await response.arrayBuffer()
  await endpoint.close({ timeout: 0 })
  return response
}

const option = (side: 'server' | 'client', name: string, traits: Omit<Callback, 'call'>) => ({
  [`the ${side}'s ${name}`]: { ...traits, call: (trial: Trial) => callWith(trial, { [side]: { [name]: trial.fail } }) },
})

function storeMethod(name: string, traits: Omit<Callback, 'call'>) {
  function call(trial: Trial) {
    const store = Object.assign(new MemoryStore(), { [name]: trial.fail })
    return callWith(trial, { server: { store, shortHandshake: false } })
  }
  return { [`the store's ${name}`]: { ...traits, carriers: ['http'], call } }
}

const route = (add: (app: Hono, trial: Trial) => unknown, traits = {}) => ({
  ...traits,
  call: (trial: Trial) => callWith(trial, { routes: (app) => add(app, trial) && routeFor(trial)(app) }),
})

async function protecting({ hooks }: Trial, listener, options = {}) {
  const guarded = protect(listener, { identity: api, trust, pow: { min: 0 }, ...hooks, ...options })
  onTestFinished(() => guarded.close({ timeout: 0 }))
  return `127.0.0.1:${await listening(createServer(guarded).on('upgrade', guarded.upgrade))}`
}

const answering =
  ({ handle }: Trial) =>
  (_, response) =>
    response.end(handle())
const plainly = (url: string, init?: RequestInit) => fetch(url, { ...init, signal: AbortSignal.timeout(5000) })
const failingSigner = ({ signer, ...rest }, sign) => ({ ...rest, signer: { publicKey: signer.publicKey, sign } })
const expiring = await root.issue({
  subject: 'api',
  ip: ['127.0.0.1'],
  now: Date.now() - 3_500_000,
  validFor: 3_900_000,
})

export const CALLBACKS: Record<string, Callback> = {
  ...option('server', 'identity', { guards: true }),
  ...option('server', 'trust', { guards: true }),
  ...option('server', 'onHandshake', { guards: true }),
  ...option('server', 'onClose', { observes: true }),
  ...option('server', 'keyLog', {}),
  ...option('client', 'identity', { guards: true }),
  ...option('client', 'trust', { guards: true }),
  ...option('client', 'acceptServer', { guards: true }),
  ...option('client', 'onHandshakeStep', {}),
  ...option('client', 'keyLog', {}),
  ...option('client', 'fetch', { guards: true, carriers: ['http'] }),
  ...option('client', 'connect', { guards: true, carriers: ['xttps'] }),
  ...storeMethod('spendChallenge', { guards: true }),
  ...storeMethod('putPending', { guards: true }),
  ...storeMethod('getPending', { guards: true }),
  ...storeMethod('takePending', { guards: true }),
  ...storeMethod('createSession', { guards: true }),
  ...storeMethod('admit', { guards: true }),
  ...storeMethod('setData', {}),
  "the client's resend": {
    carriers: ['http'],
    call(trial) {
      // The answer is lost once the route has run, so the client must ask whether to send the request again.
      let runs = 0
      const routes = (app) => app.post('/', (c) => c.text(`${++runs}`))
      async function losing(url, init) {
        const response = await fetch(url, init)
        const body = await response.arrayBuffer()
        if (runs > 0) throw new TypeError('fetch failed')
        return new Response(body, { status: response.status, headers: response.headers })
      }
      return callWith(trial, { routes, client: { fetch: losing, resend: trial.fail } }, { method: 'POST' })
    },
  },
  "the server's signer": {
    guards: true,
    call: (trial) => callWith(trial, { server: { identity: failingSigner(api, trial.fail) } }),
  },
  "the client's signer": {
    guards: true,
    call: (trial) => callWith(trial, { client: { identity: failingSigner(api, trial.fail) } }),
  },
  "the server's onWarning": {
    observes: true,
    call: (trial) => callWith(trial, { server: { identity: expiring, onWarning: trial.fail } }),
  },
  "the client's onWarning": {
    observes: true,
    call: (trial) => callWith(trial, { client: { identity: expiring, onWarning: trial.fail } }),
  },
  "the server's onRefusal": {
    observes: true,
    async call(trial) {
      const { server, call } = await connect(trial.scheme, routeFor(trial), { server: { onRefusal: trial.fail } })
      await plainly(server.url('http'))
      return call('/')
    },
  },
  "the cookie jar's getCookieString": {
    call: (trial) => callWith(trial, { client: { cookieJar: { getCookieString: trial.fail, setCookie() {} } } }),
  },
  "the cookie jar's setCookie": {
    call: (trial) => callWith(trial, { client: { cookieJar: { getCookieString: () => '', setCookie: trial.fail } } }),
  },
  cors: {
    carriers: ['http'],
    async call(trial) {
      const server = await startServer(routeFor(trial), { ...trial.hooks, cors: trial.fail })
      const init = { method: 'OPTIONS', headers: { origin: 'http://page.test' } }
      return plainly(server.url('http', '/.well-known/xttps'), init)
    },
  },
  'a route': route((app, { fail }) => app.use(fail)),
  "the app's onError": route((app, { fail }) => app.onError(fail).use(() => JSON.parse('{'))),
  "requirePeer's function": route((app, { fail }) => app.use(requirePeer(fail)), { guards: true }),
  "a response's body": route((app, { fail }) => app.use(async () => new Response(new ReadableStream({ pull: fail })))),
  "a request's body": {
    call(trial) {
      const routes = (app) => app.post('/', async (c) => c.text(await c.req.text()))
      return callWith(
        trial,
        { routes },
        { method: 'POST', body: new ReadableStream({ pull: trial.fail }), duplex: 'half' },
      )
    },
  },
  "a nested tunnel's trust": route(
    (app, { fail, hooks }) => {
      const inner = xttps({ app, identity: api, trust: fail, path: '/inner', ...hooks })
      onTestFinished(() => inner.close({ timeout: 0 }))
      return app.use(inner)
    },
    { guards: true },
  ),
  "a channel's handler": {
    carriers: ['ws', 'xttps'],
    async call({ scheme, fail, hooks }) {
      const routes = (app) => app.get('/', (c) => acceptChannel(c, fail))
      const { client, url } = await connect(scheme, routes, { server: hooks })
      await (await client.channel(url('/'))).receive()
    },
  },
  "protect's public": {
    guards: true,
    carriers: ['http'],
    call: async (trial) => plainly(`http://${await protecting(trial, answering(trial), { public: trial.fail })}`),
  },
  "protect's listener": {
    carriers: ['http', 'ws'],
    call: async (trial) => startClient().fetch(`${trial.scheme}://${await protecting(trial, trial.fail)}`),
  },
  "protect's listener, on a public route": {
    carriers: ['http'],
    call: async (trial) => plainly(`http://${await protecting(trial, trial.fail, { public: ['/'] })}`),
  },
}
