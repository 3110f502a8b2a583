// One suite for every runtime, in the role of server and of client. The other end is this process.
import { randomUUID } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest'
import { encodeIdentity } from 'xttps/xssl'
import { startAuthority } from '../../support/authority.ts'
import { startFront } from '../../support/mocks/front.ts'
import { PATIENCE } from '../../support/process.ts'
import { LOOPBACK, type Scheme, serveApp } from '../../support/serve.ts'
import { drive as driveHere } from './apps/driver.mjs'
import { addRoutes } from './apps/routes.mjs'
import { createProject, type Project } from './project.ts'

type Drive = (input: object) => Promise<{ value?: unknown; code?: string }>

/** An authority with its service, and what a runtime needs to serve under it. */
async function startWorld() {
  const ca = await startAuthority()
  const revoked = await ca.issue('mallory')
  await ca.revoke('mallory')
  const identity = await encodeIdentity(await ca.issue('api', LOOPBACK))
  return { ca, revoked, config: { identity, trust: JSON.stringify([ca.root]), secret: randomUUID() } }
}

/** A world and a project for the tests of the enclosing `describe`. */
export function useStage(options?: Parameters<typeof createProject>[0]) {
  const stage = {} as { world: World; project: Project }
  beforeAll(async () => {
    stage.world = await startWorld()
    stage.project = createProject(options)
    return () => stage.world.ca.close().then(stage.project.remove)
  })
  return stage
}

export type World = Awaited<ReturnType<typeof startWorld>>

export function driveAt(port: number): Drive {
  return async (input) => {
    const response = await fetch(`http://127.0.0.1:${port}/drive`, { method: 'POST', body: JSON.stringify(input) })
    return response.ok ? response.json() : { code: `HTTP ${response.status}: ${await response.text()}` }
  }
}

/** A URL that acts when it is fetched. */
async function triggerFor(action: () => Promise<unknown>) {
  const server = createServer((_, response) => action().then(() => response.end()))
  onTestFinished(() => void server.close().closeAllConnections())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}/`
}

interface Subject {
  scheme: 'http' | 'https' | 'ws' | 'wss' | 'xttps'
  world(): World
  /** Where the runtime serves, and how its client is steered. This process plays the part that is left out. */
  port?(): number
  drive?: Drive
  /** The origin of a page that is the client. */
  page?(): string
  /** The runtime sends a response only once it is whole. */
  buffers?: boolean
  /** The runtime has no background work, so as a server it learns of a revocation within a minute. */
  polls?: boolean
}

export function smokeSuite({ scheme, world, port, drive = driveHere, page, buffers, polls }: Subject) {
  async function begin({ revoked = false } = {}) {
    const { ca, config } = world()
    const [name, serverName] = [randomUUID(), randomUUID()]
    const serveHere = async () => {
      const patient = { limits: { handshakeTimeout: 50_000 }, revocation: { timeout: 50_000 } }
      const identity = await ca.issue(serverName, LOOPBACK)
      return (await serveApp({ identity, trust: ca.trust, cors: page?.(), ...patient }, addRoutes)).url(
        scheme as Scheme,
      )
    }
    const origin = port ? `${scheme}://127.0.0.1:${port()}` : await serveHere()
    const identity = await encodeIdentity(revoked ? world().revoked : await ca.issue(name))
    expect(await drive({ step: 'open', name, identity, trust: config.trust })).toEqual({})
    onTestFinished(async () => expect(await drive({ step: 'close', name })).toEqual({}))
    const step = (step: string, path: string, input = {}) => drive({ step, name, url: origin + path, ...input })
    return { ca, name, serverName, step }
  }

  test('shakes hands once for many requests at a time, and keeps the session', async () => {
    const { name, step } = await begin()
    const greetings = await Promise.all(Array.from({ length: 8 }, () => step('text', '/hello')))
    expect(greetings).toEqual(Array(8).fill({ value: `hello ${name}` }))
    for (const value of ['1', '2', '3']) expect(await step('text', '/visit', { method: 'POST' })).toEqual({ value })
  })

  test('carries all 256 byte values both ways, in one record and in many', async () => {
    const { step } = await begin()
    for (const length of [256, 400_000]) {
      expect(await step('echo', '/echo', { length })).toEqual({ value: { length, intact: length } })
    }
  })

  test(buffers ? 'sends a stream whole' : 'sends a stream as it is written', async () => {
    const { name, step } = await begin()
    expect(await step('text', '/ticks/3')).toEqual({ value: 'data: 0\n\ndata: 1\n\ndata: 2\n\n' })
    if (buffers) return
    expect(await step('read', '/ticks/9000', { until: 'data: 2' })).toEqual({
      value: expect.stringContaining('data: 2'),
    })
    expect(await step('text', '/hello')).toEqual({ value: `hello ${name}` })
  })

  test('refuses a client whose certificate is revoked', async () => {
    const { step } = await begin({ revoked: true })
    expect(await step('text', '/hello')).toMatchObject({ code: 'CERT_REVOKED', side: 'local' })
  })

  if (polls) return
  test(`ends a running stream when the ${port ? 'client' : 'server'} is revoked`, async () => {
    const { ca, name, serverName, step } = await begin()
    const trigger = await triggerFor(() => ca.revoke(port ? name : serverName))
    const refusal = { code: 'CERT_REVOKED', side: port ? 'local' : 'peer' }
    const outcome = await step('read', '/ticks/9000', { until: 'data: 0', trigger })
    expect(outcome, JSON.stringify(outcome)).toMatchObject(refusal)
    await vi.waitFor(async () => expect(await step('text', '/hello')).toMatchObject(refusal), PATIENCE)
  })
}

/** A runtime's client under `carrier: 'auto'`, which takes `best` where upgrades pass. */
export function autoSuite({ world, drive, page }: Omit<Subject, 'scheme'>, best = 'websocket') {
  test.each([
    ['pass', best],
    [403, 'http'],
    ['drop', 'http'],
    ['accept and close', 'http'],
  ] as const)('with auto, where upgrades meet %s, the carrier is %s', async (treatment, value) => {
    const { ca, config } = world()
    const name = randomUUID()
    const identity = await ca.issue(randomUUID(), LOOPBACK)
    const server = await serveApp({ identity, trust: ca.trust, cors: page?.(), attached: true }, addRoutes)
    const front = await startFront([server.ports.http], treatment)
    await drive({
      step: 'open',
      name,
      identity: await encodeIdentity(await ca.issue(name)),
      trust: config.trust,
      carrier: 'auto',
    })
    expect(await drive({ step: 'text', name, url: front.url('/carrier'), method: 'POST' })).toEqual({ value })
    expect(front.seen.upgrades > 0).toBe(best === 'websocket')
    await drive({ step: 'close', name })
  })
}
