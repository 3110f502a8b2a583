import { once } from 'node:events'
import { createServer } from 'node:net'
import { text } from 'node:stream/consumers'
import { setTimeout as delay } from 'node:timers/promises'
import { expect, onTestFinished, test } from 'vitest'
import { Upstream } from '../../../xttps/tools/serve/upstream.ts'

async function upload(onSocket, body) {
  const server = createServer(onSocket).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const upstream = new Upstream({ upstream: `http://127.0.0.1:${server.address().port}`, upstreamTimeout: 10_000 })
  onTestFinished(() => void [upstream.close(), server.close()])
  const headers = [['transfer-encoding', 'chunked']]
  return upstream.send({ method: 'PUT', path: '/', headers, body, signal: new AbortController().signal })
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
  expect([answer.statusCode, await text(answer)]).toEqual([413, 'too large'])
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
