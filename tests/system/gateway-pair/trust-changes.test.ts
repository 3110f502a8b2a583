// What `serve --allow-role` let in ends when the trust file takes that role away, and only then.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { until } from '../../support/endpoints.ts'
import { CARRIERS } from '../../support/serve.ts'
import { listening, ordinary, send } from '../../xttps/guards/requests.ts'
import { createHome, portOf } from './pair.ts'

/** The promised second, and as much again for a busy machine. */
const DEADLINE = 2000

/** The end of each request's head. The upstream begins an answer to each, and never ends it. */
const WORK = {
  download: 'GET / HTTP/1.1',
  upload: 'POST / HTTP/1.1\r\nTransfer-Encoding: chunked',
  'upload that waits for 100 Continue': 'POST / HTTP/1.1\r\nContent-Length: 9\r\nExpect: 100-continue',
  WebSocket: 'GET / HTTP/1.1\r\nConnection: Upgrade\r\nUpgrade: websocket',
}

test('a withdrawn role ends every stream and raw connection that needed it, at both ends', async () => {
  const open = new Set<string>()
  const follow = (name: string, socket) => {
    open.add(name)
    onTestFinished(() => socket.destroy())
    for (const event of ['end', 'close', 'error']) socket.on(event, () => open.delete(name))
  }
  const arrive = ({ headers, socket }) => headers['x-name'] && follow(`${headers['x-name']}, at the upstream`, socket)
  const upstream = createServer((request, response) => {
    arrive(request.resume())
    response.write('.')
  }).on('upgrade', (request, socket) => {
    arrive(request)
    socket.resume().write('HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n')
  })
  const address = `127.0.0.1:${await listening(upstream)}`
  const { grant, startPair } = await createHome()
  grant(['admin', 'reader'])
  const [web, raw] = await Promise.all(
    ['http', 'tcp'].map((kind) => startPair(`${kind}://${address}`, '--allow-role admin')),
  )

  async function begin(name: string, proxy: string, head: string) {
    const socket = connect(portOf(proxy), '127.0.0.1')
    follow(`${name}, at the caller`, socket)
    const body = head.includes('chunked') ? '1\r\n.\r\n' : ''
    socket.write(`${head}\r\nHost: localhost\r\nX-Name: ${name}\r\n\r\n${body}`)
    await once(socket, 'data')
  }
  const beginning = CARRIERS.flatMap((scheme) => [
    begin(`raw connection over ${scheme}`, raw.proxies[scheme], WORK.download),
    ...Object.entries(WORK).map(([work, head]) => begin(`${work} over ${scheme}`, web.proxies[scheme], head)),
  ])
  await Promise.all(beginning)
  await until(() => expect(open.size).toBe(2 * beginning.length))

  const all = [...open]
  grant(['admin'])
  await sleep(2 * DEADLINE)
  expect([...open], 'after the loss of a role that no rule asks for').toEqual(all)

  grant([])
  // The second counts from when `serve` has read the file.
  await until(async () => expect(await send(portOf(web.proxies.http), ordinary('/'))).toBe(403))
  await sleep(DEADLINE)
  expect([...open].sort()).toEqual([])
})
