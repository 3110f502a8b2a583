// A TCP forwarder on loopback that records what passes, and can cut, mute or redirect its connections.
import { once } from 'node:events'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'
import { onTestFinished } from 'vitest'

export async function startWiretap(targetUrl: string) {
  const { protocol, port } = new URL(targetUrl)
  const sockets = new Set<Socket>()
  const muted = new WeakSet<Socket>()
  const server = createServer((near) => {
    tap.connections++
    const far = connect(tap.targetPort, '127.0.0.1')
    for (const [from, to, log] of [
      [near, far, tap.sent],
      [far, near, tap.received],
    ] as const) {
      sockets.add(from.setNoDelay())
      from.on('data', (chunk) => {
        log.push(chunk)
        if (!muted.has(from)) to.write(chunk)
      })
      from.on('error', () => {}).on('close', () => to.end())
    }
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const tap = {
    origin: `${protocol}//127.0.0.1:${(server.address() as AddressInfo).port}`,
    targetPort: Number(port),
    connections: 0,
    sent: [] as Buffer[],
    received: [] as Buffer[],
    /** Breaks every open connection, with no goodbye in either direction. */
    cut() {
      for (const socket of sockets) socket.destroy()
      sockets.clear()
    },
    /** Leaves the open connections open, and passes nothing more over them. */
    mute() {
      for (const socket of sockets) muted.add(socket)
    },
  }
  onTestFinished(() => {
    server.close()
    tap.cut()
  })
  return tap
}
