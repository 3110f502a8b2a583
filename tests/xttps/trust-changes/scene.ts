// One long request under rules and trusts that can change, with everything that shows its peer's roles.
import { createServer } from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import { onTestFinished } from 'vitest'
import { acceptChannel, getPeer, getSession, requirePeer, xttps } from 'xttps/hono'
import { peerOf, protect } from 'xttps/node'
import { parseTrust } from 'xttps/xssl'
import { api, gate, root, startClient, startServer } from '../../support/endpoints.ts'
import type { Chooser } from '../../support/seeds.ts'
import { CARRIERS } from '../../support/serve.ts'
import { listening } from '../guards/requests.ts'

const ROLES = ['admin', 'reader']
const carol = await root.issue({ subject: 'carol', roles: ROLES })

const granting = (roles: string[], { identity_hash } = carol.certificate) =>
  parseTrust({ version: 1, pins: { allow: [{ identity_hash, subject: 'carol', roles }] } })

/** Every rule asks for `admin`, and none for `reader`. */
export const CHANGES = {
  'admin is withdrawn': { trust: granting(['reader']), lost: 'admin' },
  'reader is withdrawn': { trust: granting(['admin']), lost: 'reader' },
  'the peer is removed': { trust: granting(ROLES, api.certificate), lost: 'admin' },
}

const RULES = {
  object: { role: 'admin' },
  function: (peer) => peer.roles.includes('admin'),
  'function that throws': (peer) => peer.roles.includes('admin') || JSON.parse('{'),
  'function that rejects': async (peer) => peer.roles.includes('admin') || JSON.parse('{'),
  'async function': (peer) => sleep(1, peer.roles.includes('admin')),
}

export function generate({ pick, chance }: Chooser) {
  const layout = pick('one tunnel', 'rule, then nested tunnel', 'nested tunnel, then rule', 'protect')
  const scheme = layout === 'protect' ? pick('http', 'ws') : pick(...CARRIERS)
  const hasChannels = layout !== 'protect' && scheme !== 'http'
  const changes = layout.includes('nested') ? pick('inner', 'inner', 'outer') : 'outer'
  return {
    layout,
    scheme,
    work: pick('download', 'waiting', hasChannels ? 'channel' : 'download'),
    rule: pick(...Object.keys(RULES)),
    change: pick('admin is withdrawn', ...Object.keys(CHANGES)),
    changes,
    /** Whether the inner trust is the stricter one from the start. */
    beforehand: changes === 'inner' && chance(0.25),
  }
}

export type Plan = ReturnType<typeof generate>

async function startHono(plan: Plan, trusts, scene) {
  const nested = (app) => {
    const tunnel = xttps({ app, identity: api, trust: () => trusts.inner, path: '/inner' })
    onTestFinished(() => tunnel.close({ timeout: 0 }))
    scene.endpoints.inner = tunnel
    return tunnel
  }
  function handle(c) {
    Object.assign(scene.views, { getPeer: () => getPeer(c), getSession: () => getSession(c).peer })
    c.req.raw.signal.addEventListener('abort', () => scene.ended.add('route'))
    if (plan.work === 'channel') {
      return acceptChannel(c, (channel) => {
        scene.views['channel.peer'] = () => channel.peer
        scene.began.open(true)
        return channel.closed.then(() => scene.ended.add('route'))
      })
    }
    scene.began.open(true)
    if (plan.work === 'waiting') return new Promise(() => {})
    return c.body(new ReadableStream({ start: (out) => out.enqueue(new Uint8Array(1)) }))
  }
  function routes(app) {
    if (plan.layout === 'nested tunnel, then rule') app.use(nested(app))
    app.use(requirePeer(RULES[plan.rule]))
    if (plan.layout === 'rule, then nested tunnel') app.use(nested(app))
    app.get('/', handle)
  }
  const server = await startServer(routes, { trust: () => trusts.outer })
  scene.endpoints.outer = server.endpoint(plan.scheme)
  return server.url(plan.scheme, '/')
}

async function startProtected(plan: Plan, trusts, scene) {
  function handle(request, response) {
    scene.views.peerOf = () => peerOf(request)
    response.on('close', () => scene.ended.add('route'))
    if (plan.work === 'download') response.write('.')
    scene.began.open(true)
  }
  const listener = protect(handle, { identity: api, trust: () => trusts.outer, pow: { min: 0 } })
  onTestFinished(() => listener.close({ timeout: 0 }))
  scene.endpoints.outer = listener
  return `${plan.scheme}://127.0.0.1:${await listening(createServer(listener).on('upgrade', listener.upgrade))}/`
}

/** Resolves once the handler runs, or the call has ended without it. */
export async function begin(plan: Plan) {
  const trusts = { outer: granting(ROLES), inner: granting(ROLES) }
  const change = () => Object.assign(trusts, { [plan.changes]: CHANGES[plan.change].trust })
  const scene = { began: gate<boolean>(), ended: new Set<string>(), views: {}, endpoints: {} }
  if (plan.beforehand) change()
  const url = await (plan.layout === 'protect' ? startProtected : startHono)(plan, trusts, scene)
  const client = startClient({ identity: carol })
  const calling =
    plan.work === 'channel'
      ? client.channel(url).then((channel) => channel.receive())
      : client.fetch(url).then((response) => response.arrayBuffer())
  void calling
    .then(() => scene.ended.add('as a success'), String)
    .then(() => {
      scene.ended.add('caller')
      scene.began.open(false)
    })

  /** The names of all that still show a role. Nothing is shown by a helper that throws. */
  async function showing(role: string) {
    const sessions = await scene.endpoints[plan.changes].sessions.list()
    const views = { ...scene.views, 'sessions.list': () => sessions[0].peer }
    const shows = (view) => (async () => view().roles.includes(role))().catch(() => false)
    const answers = await Promise.all(Object.values(views).map(shows))
    return Object.keys(views).filter((_, index) => answers[index])
  }
  return { ran: await scene.began, ended: scene.ended, change, showing }
}
