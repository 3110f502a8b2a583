// A public route that throws halfway must not look whole, in any version of HTTP.
import { once } from 'node:events'
import { createServer } from 'node:http'
import http2 from 'node:http2'
import { connect } from 'node:net'
import { expect, onTestFinished, test, vi } from 'vitest'
import { protect } from 'xttps/node'
import { api, gate, trust } from '../../support/endpoints.ts'

async function serve(create) {
  const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
  const partRead = gate()
  async function listener(_, response) {
    response.write('part')
    await partRead
    throw new Error('halfway')
  }
  const server = create(protect(listener, { identity: api, trust, public: ['/'] })).listen(0, '127.0.0.1')
  onTestFinished(() => void [server.close(), logged.mockRestore()])
  await once(server, 'listening')
  return { port: server.address().port, fail: () => partRead.open() }
}

test('HTTP/1.0 gets a reset', async () => {
  const { port, fail } = await serve(createServer)
  const socket = connect(port, '127.0.0.1').on('data', fail)
  socket.write('GET / HTTP/1.0\r\n\r\n')
  await expect(once(socket, 'end')).rejects.toMatchObject({ code: 'ECONNRESET' })
})

test('HTTP/2 gets an error on its stream', async () => {
  const { port, fail } = await serve(http2.createServer)
  const session = http2.connect(`http://127.0.0.1:${port}`)
  onTestFinished(() => session.destroy())
  const stream = session.request({ ':path': '/' }).on('data', fail)
  await expect(once(stream, 'close')).rejects.toMatchObject({ code: 'ERR_HTTP2_STREAM_ERROR' })
})
