// Real sessions between the package's own client and server, for the inspector to read.
import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'
import { onTestFinished } from 'vitest'
import type { ClientOptions } from 'xttps'
import { createRoot } from '../../../support/pki.ts'
import { LOOPBACK, type Scheme, serveApp, testClient } from '../../../support/serve.ts'
import { connection, type Turn, type Wire } from './synthetic.ts'

export const LARGE = 'abcdefghij'.repeat(15_000)

/** A server with a few routes, and `talk`, which calls each of them once in one session. */
export async function startServer(logger: 'client' | 'server' = 'client', shortHandshake = false) {
  const ca = await createRoot()
  const keyLines: string[] = []
  const logging = (side: string) => (side === logger ? { keyLog: (line: string) => keyLines.push(line) } : {})
  const identity = await ca.issue({ subject: 'api', ...LOOPBACK })
  const server = await serveApp({ identity, trust: ca.trust, shortHandshake, ...logging('server') }, (app) => {
    app.get('/hello', (c) => c.json({ hello: 'alice' }))
    app.post('/echo', (c) => c.body(c.req.raw.body, 201))
  })
  async function talk(origin: string, options: Partial<ClientOptions> = {}) {
    const alice = await ca.issue({ subject: 'alice' })
    const client = testClient({ identity: alice, trust: ca.trust, ...logging('client'), ...options })
    await (await client.fetch(`${origin}/hello`, { headers: { 'x-note': 'private' } })).text()
    await (await client.fetch(`${origin}/echo`, { method: 'POST', body: LARGE })).text()
    await (await client.fetch(`${origin}/missing`)).text()
    await client.close()
  }
  return { ...server, talk, keyLog: () => keyLines.join('\n') }
}

export interface Recording {
  /** What was written, in order, with the client port of its connection. */
  writes: { port: number; turn: Turn }[]
  keyLog: string
}

/** Runs the session through a relay that notes every byte. */
export async function record(
  scheme: Scheme,
  options: Partial<ClientOptions> = {},
  logger?: 'client' | 'server',
  shortHandshake?: boolean,
): Promise<Recording> {
  const server = await startServer(logger, shortHandshake)
  const writes: Recording['writes'] = []
  const sockets: Socket[] = []
  const relay = createServer((near) => {
    const far = connect(Number(new URL(server.url(scheme)).port), '127.0.0.1')
    const port = 50_000 + sockets.length
    for (const [from, source, sink] of [
      ['client', near, far],
      ['server', far, near],
    ] as const) {
      source.on('data', (bytes) => writes.push({ port, turn: [from, bytes] })).on('error', () => sink.destroy())
      sockets.push(source.pipe(sink))
    }
  })
  await once(relay.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    relay.close()
    for (const socket of sockets) socket.destroy()
  })
  await server.talk(`${scheme}://127.0.0.1:${(relay.address() as AddressInfo).port}`, options).catch((error) => {
    // Only an identity of the caller's may be refused.
    if (!options.identity) throw error
  })
  return { writes, keyLog: server.keyLog() }
}

/** The recording as TCP segments of at most `size` bytes, its connections interleaved as they were. */
export function wiresOf({ writes }: Recording, size = 1400): Wire[] {
  const ports = [...new Set(writes.map(({ port }) => port))]
  const turnsOf = (port: number) => writes.filter((write) => write.port === port).map(({ turn }) => turn)
  const left = new Map(ports.map((port) => [port, connection(turnsOf(port), { size, port })]))
  const openings = [...left.values()].flatMap((wires) => wires.splice(0, 2))
  const data = writes.flatMap(({ port, turn }) => left.get(port).splice(0, Math.ceil(turn[1].length / size)))
  return [...openings, ...data, ...[...left.values()].flat()]
}

/** The heads among rows, as text, and what a session of `talk` must give. */
export function headsOf(rows: readonly { type: string; method?: string; path?: string; status?: number }[]): string[] {
  const heads = rows.filter(({ type }) => type === 'request' || type === 'response')
  return heads.map(({ method, path, status }) => `${method} ${path} ${status ?? ''}`.trim())
}

export const HEADS = [
  'GET /hello',
  'GET /hello 200',
  'POST /echo',
  'POST /echo 201',
  'GET /missing',
  'GET /missing 404',
]
export const HANDSHAKE = ['HPW', 'HPR', 'HSK', 'HSR', 'HSF', 'VERDICT']
