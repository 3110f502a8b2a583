// The cast of the security tests, an app that counts its handlers, and a server that needs no socket.
import { Hono } from 'hono'
import { onTestFinished } from 'vitest'
import { type ClientOptions, XttpsError } from 'xttps'
import { acceptChannel, getPeer, getSession, type XttpsOptions, xttps } from 'xttps/hono'
import { concat } from '../../../crypto-core/bytes.ts'
import { createRoot } from '../pki.ts'
import { LOOPBACK, testClient } from '../serve.ts'
import { type Alter, Passage } from './alter.ts'

export const ca = await createRoot({ subject: 'Acme' })
export const api = await ca.issue({ subject: 'api', ...LOOPBACK })
export const alice = await ca.issue({ subject: 'alice-in-accounts', roles: ['admin'] })
export const { trust } = ca

/** For a server whose clients all take the full path. */
export const FULL = { shortHandshake: false }
export const MEMORY_CARRIERS = ['http', 'xttps'] as const
const { setTimeout: realTimeout } = globalThis

export async function until(holds: () => unknown) {
  const deadline = performance.now() + 30_000
  while (!(await holds())) {
    if (performance.now() > deadline) throw new Error(`Gave up waiting for ${holds}`)
    await new Promise((resolve) => realTimeout(resolve, 2))
  }
}

/**
 * Stops `Date.now` and the monotonic clock for this test. Timers run on. A step forwards is time that has passed, on
 * both clocks, and a step back moves the date alone.
 */
export function stopClock() {
  const [real, monotonic] = [Date.now, performance.now]
  let now = real()
  let skipped = 0
  Date.now = () => now
  const stoppedAt = performance.now()
  performance.now = () => stoppedAt + skipped
  onTestFinished(() => {
    Date.now = real
    performance.now = monotonic
  })
  return (milliseconds: number) => {
    now += milliseconds
    skipped += Math.max(0, milliseconds)
  }
}

/** 'ok', or the code of the XttpsError with which the work fails. */
export async function outcome(work: Promise<unknown>) {
  try {
    const result = await work
    if (result instanceof Response) await result.arrayBuffer()
    return 'ok'
  } catch (error) {
    if (error instanceof XttpsError) return error.code
    throw error
  }
}

/** What a server did: the handlers that ran, and what it refused. */
export function witness() {
  const ran: string[] = []
  const refused: XttpsError[] = []
  const signals: AbortSignal[] = []
  const gate = { open: () => {}, opened: Promise.resolve() }
  gate.opened = new Promise((resolve) => Object.assign(gate, { open: resolve }))
  onTestFinished(() => gate.open())
  function routes(app: Hono) {
    app.use((c, next) => {
      ran.push(`${c.req.method} ${c.req.path}`)
      return next()
    })
    app.get('/who', (c) => c.json({ subject: getPeer(c).subject, roles: getPeer(c).roles, url: c.req.url }))
    app.get('/headers', (c) => c.json({ ...c.req.header(), url: c.req.url }))
    app.get('/token', (c) => c.text(getSession(c).token))
    app.post('/echo', async (c) => c.body(await c.req.arrayBuffer(), 200, { 'x-reply': 'reply-header-value' }))
    app.post('/keep', async (c) => c.text(await outcome(getSession(c).set('k', await c.req.text()))))
    app.get('/bytes/:count', (c) => c.body(new Uint8Array(Number(c.req.param('count')))))
    app.all('/wait', async (c) => {
      signals.push(c.req.raw.signal)
      await gate.opened
      return c.text('done')
    })
    app.get('/endless', (c) => c.body(new ReadableStream({ start: (out) => out.enqueue(Uint8Array.of(1)) })))
    app.get('/channel', (c) =>
      acceptChannel(c, async (channel) => {
        for await (const message of channel) await channel.send(String(message.length))
      }),
    )
    app.all('*', (c) => c.text('ok'))
    app.onError((error, c) => c.text(error instanceof XttpsError ? error.code : 'refused', 500))
  }
  const onRefusal = ({ error }: { error: XttpsError }) => void refused.push(error)
  return { ran, refused, signals, gate, routes, onRefusal, codes: () => refused.map((error) => error.code) }
}

/** The two ends of a byte stream. What the first writes passes `up`, and what it reads has passed `down`. */
export function linkPair(up?: Passage, down?: Passage) {
  const lane = (passage?: Passage) =>
    new TransformStream<Uint8Array, Uint8Array>({
      transform(chunk, out) {
        out.enqueue(passage ? passage.pass(chunk) : chunk)
        if (passage?.cut) out.terminate()
      },
    })
  const [there, back] = [lane(up), lane(down)]
  return [
    { readable: back.readable, writable: there.writable },
    { readable: there.readable, writable: back.writable },
  ] as const
}

export function memoryServer(options: Partial<XttpsOptions> = {}) {
  const seen = witness()
  const app = new Hono()
  const tunnel = xttps({ app, identity: api, trust, pow: { max: 0 }, onRefusal: seen.onRefusal, ...options })
  seen.routes(app.use(tunnel))
  onTestFinished(() => tunnel.close({ timeout: 0 }))

  async function outer(body: Uint8Array | ReadableStream) {
    const headers = body instanceof Uint8Array ? { 'content-length': String(body.length) } : {}
    return app.request('/.well-known/xttps', { method: 'POST', body, headers, duplex: 'half' })
  }
  const post = async (...parts: Uint8Array[]) => new Uint8Array(await (await outer(concat(...parts))).arrayBuffer())
  function link(alter?: Alter) {
    const [near, far] = linkPair(alter && new Passage('client', alter), alter && new Passage('server', alter))
    void tunnel.accept(far)
    return near
  }
  /** A real client. With `alter`, HTTP bodies are collected before they pass. */
  function client(clientOptions: Partial<ClientOptions> = {}, alter?: Alter) {
    async function fetch(_: string, { body }: RequestInit) {
      if (!alter) return outer(body as Uint8Array)
      const response = await outer(new Passage('client', alter).pass(await bytesOf(new Response(body))))
      return new Response(new Passage('server', alter).pass(await bytesOf(response)), response)
    }
    return testClient({ identity: alice, trust, group: 'x25519', fetch, connect: () => link(alter), ...clientOptions })
  }
  return { ...seen, app, tunnel, outer, post, link, client }
}

export async function bytesOf(response: Response) {
  return new Uint8Array(await response.arrayBuffer())
}

export const urlOf = (scheme: string, path = '/') => `${scheme}://localhost:8443${path}`
