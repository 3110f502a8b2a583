// Real Redis servers on loopback. Guard with `available('redis-server')`.

import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { type AddressInfo, createServer, connect as dial } from 'node:net'
import { pipeline } from 'node:stream'
import { createClient, createCluster } from '@redis/client'
import { expect, vi } from 'vitest'
import { launch, PATIENCE, scratchDirectory } from './process.ts'
import { findProgram, freePort } from './services.ts'

const HIDDEN_INFO = 'OFNI'
const QUIET = () => {}
const SOCKET = { reconnectStrategy: 20, connectTimeout: 30_000 }

export async function startRedis(...flags: string[]) {
  const { dir, remove } = scratchDirectory('redis')
  const port = await freePort()
  const url = `redis://127.0.0.1:${port}`
  const args = ['--bind', '127.0.0.1', '--port', `${port}`, '--dir', dir, '--save', '', '--rdbcompression', 'no']
  const prompt = ['--repl-diskless-sync-delay', '0']
  const start = () => launch(findProgram('redis-server') as string, [...args, ...prompt, ...flags], /Ready to accept/)
  let server = await start()
  const clients: { destroy(): void }[] = []

  async function connect(options = {}) {
    const client = createClient({ url, socket: SOCKET, ...options }).on('error', QUIET)
    clients.push(client)
    return client.connect()
  }
  const admin = await connect()
  const rename = (word: string) => (word === 'INFO' && flags.includes(HIDDEN_INFO) ? HIDDEN_INFO : word)
  const command = <Reply = string>(...words: (string | number)[]) =>
    admin.sendCommand<Reply>(words.map(String).map(rename))

  return {
    dir,
    port,
    url,
    connect,
    command,
    signal: (signal: NodeJS.Signals) => server.signal(signal),
    /** As in a power cut: only an earlier SAVE survives. */
    crash: () => server.stop(),
    async restart() {
      await server.stop()
      server = await start()
      await vi.waitFor(() => command('PING'), PATIENCE)
    },
    async follow(primary: { port: number }) {
      await command('REPLICAOF', '127.0.0.1', primary.port)
      await vi.waitFor(async () => expect(await command('INFO', 'replication')).toContain('link_status:up'), PATIENCE)
    },
    async stop() {
      for (const client of clients) client.destroy()
      await server.stop()
      remove()
    },
  }
}

export type Redis = Awaited<ReturnType<typeof startRedis>>

/** As some providers run it: behind a proxy that answers INFO, which scripts cannot call. `hide` blanks a field of it. */
export async function startManagedRedis(hide?: string): Promise<Redis> {
  const redis = await startRedis('--rename-command', 'INFO', HIDDEN_INFO)
  const replacing = (from: string, to: string) =>
    async function* (chunks) {
      for await (const chunk of chunks) yield Buffer.from(chunk.toString('latin1').replaceAll(from, to), 'latin1')
    }
  const asked = replacing('\r\nINFO\r\n', `\r\n${HIDDEN_INFO}\r\n`)
  const told = replacing(hide ?? '', 'x'.repeat(hide?.length ?? 0))
  const proxy = createServer({ noDelay: true }, (near) => {
    const far = dial({ port: redis.port, host: '127.0.0.1', noDelay: true }).on('close', () => near.destroy())
    pipeline(near, asked, far, QUIET)
    pipeline(far, told, near, QUIET)
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  const url = `redis://127.0.0.1:${(proxy.address() as AddressInfo).port}`
  return {
    ...redis,
    connect: (options) => redis.connect({ url, ...options }),
    stop: () => redis.stop().then(() => void proxy.close()),
  }
}

const documented = /^ACL SETUSER xttps (.*)$/m.exec(
  readFileSync('docs/guides/deployment.md', 'utf8'),
) as RegExpExecArray

/** Makes the user of docs/guides/deployment.md, for any prefix, and gives a client's options for it. */
export async function documentedUser(redis: Redis, ...more: string[]) {
  await redis.command('ACL', 'SETUSER', 'xttps', ...documented[1].replace('~xttps:*', '~*').split(' '), ...more)
  return { username: 'xttps', password: 'PASSWORD' }
}

const SLOTS = 16_384

/** Primaries with equal shares of the slots, and perhaps one more node that copies the first. */
export async function startCluster({ primaries = 3, replica = false } = {}) {
  const nodes: (Redis & { bus: number })[] = []
  const awaitReply = (node: Redis, words: string, text: string) =>
    vi.waitFor(async () => expect(await node.command(...words.split(' '))).toContain(text), PATIENCE)
  const boundary = (index: number) => Math.floor((SLOTS * index) / primaries)
  let user = {}
  for (let index = 0; index < primaries + Number(replica); index++) {
    const bus = await freePort()
    const node = await startRedis('--cluster-enabled', 'yes', '--cluster-port', `${bus}`)
    user = await documentedUser(node, '+cluster|slots')
    if (index < primaries) await node.command('CLUSTER', 'ADDSLOTSRANGE', boundary(index), boundary(index + 1) - 1)
    for (const other of nodes) await node.command('CLUSTER', 'MEET', '127.0.0.1', other.port, other.bus)
    nodes.push({ ...node, bus })
  }
  for (const node of nodes) await awaitReply(node, 'CLUSTER INFO', 'cluster_state:ok')
  if (replica) {
    await nodes[primaries].command('CLUSTER', 'REPLICATE', await nodes[0].command('CLUSTER', 'MYID'))
    await awaitReply(nodes[primaries], 'INFO replication', 'link_status:up')
  }
  const client = createCluster({ rootNodes: nodes.map(({ url }) => ({ url })), defaults: { socket: SOCKET, ...user } })
  await client.on('error', QUIET).connect()
  return {
    nodes,
    client,
    async stop() {
      client.destroy()
      await Promise.all(nodes.map((node) => node.stop()))
    },
  }
}
