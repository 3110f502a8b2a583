// Behind protect, a loss must not look like success.
import { once } from 'node:events'
import { createServer } from 'node:http'
import http2 from 'node:http2'
import { connect } from 'node:net'
import { expect, onTestFinished, test, vi } from 'vitest'
import { protect } from 'xttps/node'
import { api, gate, silenceErrors, startClient, trust } from '../../support/endpoints.ts'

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

test('a public route that throws halfway resets HTTP/1.0', async () => {
  const { port, fail } = await serve(createServer)
  const socket = connect(port, '127.0.0.1').on('data', fail)
  socket.write('GET / HTTP/1.0\r\n\r\n')
  await expect(once(socket, 'end')).rejects.toMatchObject({ code: 'ECONNRESET' })
})

test('a public route that throws halfway fails its HTTP/2 stream', async () => {
  const { port, fail } = await serve(http2.createServer)
  const session = http2.connect(`http://127.0.0.1:${port}`)
  onTestFinished(() => session.destroy())
  const stream = session.request({ ':path': '/' }).on('data', fail)
  await expect(once(stream, 'close')).rejects.toMatchObject({ code: 'ERR_HTTP2_STREAM_ERROR' })
})

async function uploadTo(listener, handshakeTimeout: number) {
  const guarded = protect(listener, { identity: api, trust, pow: { min: 0 }, limits: { handshakeTimeout } })
  const server = createServer(guarded).listen(0, '127.0.0.1')
  onTestFinished(() => guarded.close({ timeout: 0 }).then(() => void server.close()))
  await once(server, 'listening')
  const init = { method: 'POST', body: new Uint8Array(5e6) }
  return (await startClient().fetch(`http://127.0.0.1:${server.address().port}/`, init)).text()
}

test.each([202, 204])('a listener that answers %i and then pauses still gets the whole upload', async (status) => {
  let read = 0
  function listener(request, response) {
    request.on('data', ({ length }) => (read += length))
    request.once('data', () => setTimeout(() => request.resume(), 400) && request.pause())
    response.statusCode = status
    response.end('accepted')
  }
  await uploadTo(listener, 10_000)
  await expect.poll(() => read).toBe(5e6)
})

test('an accepted upload that keeps moving outlasts handshakeTimeout', async () => {
  let [read, pauses] = [0, 0]
  function listener(request, response) {
    request.on('data', ({ length }) => {
      read += length
      if (pauses++ >= 10) return
      request.pause()
      setTimeout(() => request.resume(), 200)
    })
    response.writeHead(202).end('accepted')
  }
  expect(await uploadTo(listener, 1500)).toBe('accepted')
  await expect.poll(() => read).toBe(5e6)
})

test('a listener that leaves an upload after a 200 does not hold its answer for handshakeTimeout', async () => {
  const peek = (request, response) => request.once('data', () => request.pause() && response.end('seen'))
  expect(await uploadTo(peek, 600_000)).toBe('seen')
})

test.each([
  ['http', 202, true, 1],
  ['ws', 202, true, 1],
  ['http', 413, true, 0],
  ['http', 202, false, 0],
])('over %s, an upload that is cut after a %i (read: %s) is logged %i times', async (scheme, status, reads, lines) => {
  const logged = silenceErrors()
  const [closed, onError] = [gate(), vi.fn()]
  function listener(request, response) {
    request.on('error', onError).socket.on('close', closed.open)
    if (reads) request.on('data', () => {})
    response.writeHead(status).end('answered')
  }
  const guarded = protect(listener, { identity: api, trust, pow: { min: 0 } })
  const server = createServer(guarded).on('upgrade', guarded.upgrade).listen(0, '127.0.0.1')
  onTestFinished(() => guarded.close({ timeout: 0 }).then(() => void server.close()))
  await once(server, 'listening')
  const body = new ReadableStream({ start: (controller) => controller.enqueue(new Uint8Array(100_000)) })
  const response = await startClient().fetch(`${scheme}://127.0.0.1:${server.address().port}/`, {
    method: 'POST',
    body,
  })
  expect(await response.text()).toBe('answered')
  await closed
  expect(onError).not.toHaveBeenCalled()
  expect(logged.mock.calls.map(([error]) => error.code)).toEqual(Array(lines).fill('TRUNCATED'))
})
