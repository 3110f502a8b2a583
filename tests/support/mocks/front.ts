// A load balancer on loopback, which treats upgrades and POSTs as a test says.
import { once } from 'node:events'
import { createServer, request } from 'node:http'
import { type AddressInfo, connect, type Socket } from 'node:net'
import { pipeline } from 'node:stream'
import { onTestFinished } from 'vitest'
import { WebSocketServer } from 'ws'

/** A status refuses. The last two accept the upgrade, and pass nothing on. */
export type Treatment = 'pass' | number | 'drop' | 'ignore' | 'accept and close' | 'accept and ignore'

export async function startFront(ports: number[], upgrades: Treatment = 'pass') {
  const sockets = new Set<Socket>()
  const passed = new Set<Socket>()
  const accepting = new WebSocketServer({ noServer: true })
  let turn = 0
  const next = () => ports[turn++ % ports.length]
  const front = {
    upgrades,
    posts: 'pass' as 'pass' | number,
    /** Upgrades wait for this, as on a slow link. */
    hold: undefined as Promise<void> | undefined,
    seen: { upgrades: 0, posts: 0, chunks: 0 },
    url: (path = '') => `http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`,
    /** Passes nothing more on the WebSockets that are open, and tells neither end, as a NAT does. */
    forget() {
      for (const socket of passed) socket.unpipe()
    },
  }
  const server = createServer((incoming, response) => {
    front.seen.posts++
    if (front.posts !== 'pass') return response.writeHead(front.posts).end()
    const { method, url: path, headers } = incoming
    const onward = request({ host: '127.0.0.1', port: next(), method, path, headers, agent: false }, (answer) =>
      pipeline(answer, response.writeHead(answer.statusCode, answer.headers), () => {}),
    )
    incoming.pipe(onward.on('error', () => response.destroy()))
  })
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})))
  server.on('upgrade', async (incoming, near: Socket, head) => {
    front.seen.upgrades++
    if (front.hold) await front.hold
    const how = front.upgrades
    if (typeof how === 'number') return near.end(`HTTP/1.1 ${how} No\r\nContent-Length: 0\r\n\r\n`)
    if (how === 'drop') return near.destroy()
    if (how === 'ignore') return
    if (how !== 'pass')
      return accepting.handleUpgrade(incoming, near, head, (socket) => how === 'accept and close' && socket.close())
    const far = connect({ port: next(), host: '127.0.0.1', noDelay: true }).on('error', () => near.destroy())
    const fields = Object.entries(incoming.headers).map(([name, value]) => `${name}: ${value}\r\n`)
    far.write(`GET ${incoming.url} HTTP/1.1\r\n${fields.join('')}\r\n`)
    near
      .on('data', () => front.seen.chunks++)
      .pipe(far)
      .pipe(near)
    sockets.add(far)
    passed.add(near).add(far)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    for (const socket of sockets) socket.destroy()
  })
  return front
}
