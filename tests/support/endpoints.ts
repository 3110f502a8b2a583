// Ready-made certificates, servers and clients, and the small tools that tests of running endpoints share.
import { once } from 'node:events'
import type { Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import { serve } from '@hono/node-server'
import type { Hono } from 'hono'
import { expect, onTestFinished, vi } from 'vitest'
import type { ClientOptions } from 'xttps'
import { createRoot } from './pki.ts'
import { LOOPBACK, type Scheme, serveApp, testClient } from './serve.ts'

export const root = await createRoot()
export const { trust } = root
export const api = await root.issue({ subject: 'api', ...LOOPBACK })
export const alice = await root.issue({ subject: 'alice', roles: ['admin'] })
export const bob = await root.issue({ subject: 'bob' })

export type Routes = (app: Hono) => unknown
export type ServerChoices = Partial<Parameters<typeof serveApp>[0]>

export const until = <T>(condition: () => T | Promise<T>) => vi.waitFor(condition, { timeout: 30_000, interval: 10 })

/** A promise that a test opens when it chooses. */
export function gate<T = void>() {
  let open: (value: T) => void = () => {}
  const promise = new Promise<T>((resolve) => {
    open = resolve
  })
  return Object.assign(promise, { open })
}

/** Keeps the faults that a case provokes out of the test log. */
export function silenceErrors() {
  const spy = vi.spyOn(console, 'error').mockImplementation(() => {})
  onTestFinished(() => spy.mockRestore())
  return spy
}

export const startServer = (routes: Routes, choices: ServerChoices = {}) =>
  serveApp({ identity: api, trust, pow: { min: 0 }, ...choices }, routes)

export const startClient = (choices: Partial<ClientOptions> = {}) => testClient({ identity: alice, trust, ...choices })

/** A server and a client for one carrier. `call` takes a path. */
export async function connect(
  scheme: Scheme,
  routes: Routes,
  choices: { server?: ServerChoices; client?: Partial<ClientOptions> } = {},
) {
  const server = await startServer(routes, choices.server)
  const client = startClient(choices.client)
  const url = (path = '') => server.url(scheme, path)
  const call = (path: string, init?: RequestInit) => client.fetch(url(path), init)
  const text = async (path: string, init?: RequestInit) => (await call(path, init)).text()
  return { server, client, url, call, text, endpoint: server.endpoint(scheme) }
}

export async function servePlain(app: Pick<Hono, 'fetch'>, overrideGlobalObjects = true) {
  const server = serve({ fetch: app.fetch, port: 0, hostname: '127.0.0.1', overrideGlobalObjects }) as Server
  await once(server, 'listening')
  onTestFinished(() => {
    server.close()
    server.closeAllConnections()
  })
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`
}

export const outcome = (work: Promise<unknown>) =>
  work.then(
    () => 'resolved',
    () => 'rejected',
  )

export const bytesOf = (text: string) => new TextEncoder().encode(text)

export const streamOf = (...chunks: (string | Uint8Array)[]) =>
  new ReadableStream({
    pull(controller) {
      const chunk = chunks.shift()
      if (chunk === undefined) controller.close()
      else controller.enqueue(typeof chunk === 'string' ? bytesOf(chunk) : chunk)
    },
  })

/** A body without an end, which counts what was taken from it. */
export function endless(size = 16_384) {
  const source = { produced: 0, cancelled: false }
  const stream = new ReadableStream({
    pull(controller) {
      source.produced += size
      controller.enqueue(new Uint8Array(size))
    },
    cancel() {
      source.cancelled = true
    },
  })
  return Object.assign(source, { stream })
}

/** The value of a counter once it has stopped moving. */
export async function settled(count: () => number) {
  let [last, calm] = [-1, 0]
  await until(() => {
    calm = count() === last ? calm + 1 : 0
    last = count()
    expect(calm).toBeGreaterThan(15)
  })
  return last
}
