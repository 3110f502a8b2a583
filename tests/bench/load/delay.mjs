// A proxy on loopback that adds 200 ms to each round trip, and charges one more for each new connection, as TCP does.
import { once } from 'node:events'
import { connect, createServer } from 'node:net'

export const ROUND_TRIP = 200

export async function delayingProxy(port) {
  const proxy = createServer({ noDelay: true }, (near) => {
    proxy.connections++
    const far = connect({ port, host: '127.0.0.1', noDelay: true })
    const connected = new Promise((resolve) => setTimeout(resolve, ROUND_TRIP))
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      const later = (task) => connected.then(() => setTimeout(task, ROUND_TRIP / 2))
      from.on('data', (chunk) => later(() => to.write(chunk)))
      from.on('error', () => {}).on('close', () => later(() => to.end()))
      from.unref()
    }
  })
  await once(proxy.unref().listen(0, '127.0.0.1'), 'listening')
  return Object.assign(proxy, { connections: 0, port: proxy.address().port })
}

export async function trips(work) {
  const began = performance.now()
  await work()
  return (performance.now() - began) / ROUND_TRIP
}
