import { once } from 'node:events'
import { createServer } from 'node:net'
import { text } from 'node:stream/consumers'
import { setTimeout as delay } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { Upstream } from '../../../xttps/tools/serve/upstream.ts'

async function upload(onSocket, body, upstreamTimeout = 10_000, framing = ['transfer-encoding', 'chunked'], onCut?) {
  const server = createServer(onSocket).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const upstream = new Upstream({ upstream: `http://127.0.0.1:${server.address().port}`, upstreamTimeout })
  onTestFinished(() => void [upstream.close(), server.close()])
  const headers = [framing]
  return upstream.send({ method: 'PUT', path: '/', headers, body, onCut, signal: new AbortController().signal })
}

test('an early refusal can be read long after the upload has failed, and the upload is let go', async () => {
  let isOver = false
  async function* body() {
    try {
      for (let count = 0; count < 1000; count++) yield new Uint8Array(65_536)
    } finally {
      isOver = true
    }
  }
  const refusal = 'HTTP/1.1 413 No\r\nContent-Length: 9\r\nConnection: close\r\n\r\ntoo large'
  const answer = await upload(
    (socket) => socket.once('data', () => socket.write(refusal, () => socket.destroy())),
    body(),
  )
  await delay(100)
  expect([answer.message.statusCode, await text(answer.body)]).toEqual([413, 'too large'])
  await expect.poll(() => isOver).toBe(true)
})

test('an upload that breaks off never reaches the upstream as a whole one', async () => {
  let received: Promise<string> | undefined
  async function* body() {
    yield Buffer.from('part')
    await expect.poll(() => received !== undefined).toBe(true)
    throw new Error('cut')
  }
  const sending = upload((socket) => {
    received = text(socket)
  }, body())
  await expect(sending).rejects.toMatchObject({ code: 'CONNECTION_FAILED' })
  expect(await received).toMatch(/part\r\n$/)
})

async function* megabytes(count: number) {
  for (let sent = 0; sent < count; sent++) yield new Uint8Array(1e6)
}

test.each([
  '202 Accepted\r\nContent-Length: 2\r\n\r\nok',
  '202 Accepted\r\nContent-Length: 2\r\nConnection: close\r\n\r\nok',
  '200 OK\r\nTransfer-Encoding: chunked\r\nConnection: close\r\n\r\n2\r\nok\r\n0\r\n\r\n',
  '204 No Content\r\n\r\n',
])('an upload goes on after %j, whose last part waits for it', async (early) => {
  let [received, sent, closed] = [0, false, false]
  async function* body() {
    yield* megabytes(20)
    sent = true
  }
  const answer = await upload((socket) => {
    socket.once('data', () => socket.write(`HTTP/1.1 ${early}`))
    socket.on('data', ({ length }) => (received += length)).on('end', () => (closed = true))
  }, body())
  if (answer.message.statusCode !== 204) for await (const _ of answer.body) expect(sent).toBe(true)
  expect(sent).toBe(true)
  await expect.poll(() => received).toBeGreaterThan(20e6)
  if (early.includes('close')) await expect.poll(() => closed).toBe(true)
})

test('an accepted upload that stands still fails its answer, and a refused one is not waited for', async () => {
  const answering = (status: number) => (socket) => {
    onTestFinished(() => socket.destroy())
    socket.once('data', () => socket.pause().write(`HTTP/1.1 ${status} X\r\nContent-Length: 2\r\n\r\nok`))
  }
  const read = async (status: number) => text((await upload(answering(status), megabytes(100), 500)).body)
  await expect(read(202)).rejects.toMatchObject({ code: 'TIMEOUT' })
  expect(await read(413)).toBe('ok')
})

test.each([0, 50])('a body without a length fails when a reset follows after %i ms, and not at a close', async (ms) => {
  const ending = (end: string) => (socket) =>
    socket.on('data', async (chunk) => {
      if (!String(chunk).endsWith('0\r\n\r\n')) return
      socket.write('HTTP/1.0 200 OK\r\n\r\npart')
      if (ms) await delay(ms)
      socket[end]()
    })
  const read = async (end: string) => text((await upload(ending(end), megabytes(0))).body)
  expect(await read('end')).toBe('part')
  await expect(read('resetAndDestroy')).rejects.toThrow(/reset/i)
})

test('only a caller that stated no length is given its answer when it falls silent', async () => {
  async function* body() {
    yield Buffer.from('part')
    await new Promise(() => {})
  }
  const accept = (socket) => socket.once('data', () => socket.write('HTTP/1.1 202 X\r\nContent-Length: 2\r\n\r\nok'))
  const read = async (framing) => text((await upload(accept, body(), 2500, framing)).body).catch(({ code }) => code)
  const answers = await Promise.all([read(['transfer-encoding', 'chunked']), read(['content-length', '9'])])
  expect(answers).toEqual(['ok', 'TIMEOUT'])
})

test.runIf(process.platform === 'linux')('a body without a length stands when a reset follows its end', async () => {
  // As Python's http.server closes when the request's body is unread.
  const ignoring = (socket) =>
    socket.once('data', () => socket.pause().end('HTTP/1.0 200 OK\r\n\r\nwhole', () => socket.destroy()))
  expect(await text((await upload(ignoring, megabytes(1))).body)).toBe('whole')
})

test("a response's head may have 32 KiB", async () => {
  const answering = (size: number) => (socket) =>
    socket.on('error', String).once('data', () => socket.end(`HTTP/1.1 204 X\r\nX: ${'a'.repeat(size)}\r\n\r\n`))
  expect((await upload(answering(32_000), undefined)).message.statusCode).toBe(204)
  await expect(upload(answering(33_000), undefined)).rejects.toMatchObject({ code: 'CONNECTION_FAILED' })
})

test('an upload that is cut after its silence let a 202 pass is reported', async () => {
  const cuts = []
  let cut = () => {}
  async function* body() {
    yield Buffer.from('part')
    await new Promise((_, reject) => (cut = () => reject(new Error('cut'))))
  }
  const accept = (socket) => socket.once('data', () => socket.write('HTTP/1.1 202 Yes\r\nContent-Length: 2\r\n\r\nok'))
  const answer = await upload(accept, body(), undefined, undefined, (error) => cuts.push(error))
  expect([await text(answer.body), cuts]).toEqual(['ok', []])
  cut()
  await expect.poll(() => cuts).toMatchObject([{ code: 'TRUNCATED' }])
})
