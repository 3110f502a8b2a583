// A reverse proxy in the place of a CDN or load balancer: it reports all that it can read of each request.
import { once } from 'node:events'
import { createServer, request } from 'node:http'
import { pipeline } from 'node:stream'

const MESSAGES = { 1: 'handshake HPW', 3: 'handshake HSK', 5: 'handshake HSF', 17: 'an encrypted exchange' }

export async function startProxy(upstreamPort, report) {
  const server = createServer(async (incoming, outgoing) => {
    const { method, url: path, headers } = incoming
    const body = Buffer.concat(await incoming.toArray())
    const seen =
      body.length > 0 ? `, ${body.length} bytes, ${MESSAGES[body[1]]}, ending …${body.toString('hex').slice(-16)}` : ''
    report(`${method} ${path}${seen}`)
    request({ host: '127.0.0.1', port: upstreamPort, method, path, headers }, (answer) => {
      outgoing.writeHead(answer.statusCode, answer.headers)
      pipeline(answer, outgoing, () => {})
    })
      .on('error', () => outgoing.destroy())
      .end(body)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  return { url: `http://127.0.0.1:${server.address().port}`, close: () => server.close().closeAllConnections() }
}
