// Real Redis servers on loopback. Guard with `available('redis-server')`.
import { createClient, createCluster } from '@redis/client'
import { expect, vi } from 'vitest'
import { launch, PATIENCE, scratchDirectory } from '../deploy/process.ts'
import { findProgram, freePort } from '../support/services.ts'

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
  const command = <Reply = string>(...words: (string | number)[]) => admin.sendCommand<Reply>(words.map(String))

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

/** Three primaries, each with a third of the slots. */
export async function startCluster() {
  const nodes: (Redis & { bus: number })[] = []
  for (const [first, last] of [
    [0, 5460],
    [5461, 10_922],
    [10_923, 16_383],
  ]) {
    const bus = await freePort()
    const node = await startRedis('--cluster-enabled', 'yes', '--cluster-port', `${bus}`)
    await node.command('CLUSTER', 'ADDSLOTSRANGE', first, last)
    for (const other of nodes) await node.command('CLUSTER', 'MEET', '127.0.0.1', other.port, other.bus)
    nodes.push({ ...node, bus })
  }
  for (const node of nodes) {
    await vi.waitFor(async () => expect(await node.command('CLUSTER', 'INFO')).toContain('cluster_state:ok'), PATIENCE)
  }
  const client = createCluster({ rootNodes: nodes.map(({ url }) => ({ url })), defaults: { socket: SOCKET } })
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
