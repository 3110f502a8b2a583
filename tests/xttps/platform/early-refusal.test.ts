import { once } from 'node:events'
import { createServer } from 'node:net'
import { expect, onTestFinished, test } from 'vitest'
import { pulled } from '../../../xttps/platform/chunks.ts'
import { nodePoster } from '../../../xttps/platform/node/poster.ts'

test("Node's poster gives the whole of a refusal that cuts its upload off", async () => {
  const refusal = 'HTTP/1.1 413 No\r\nContent-Length: 9\r\nConnection: close\r\n\r\ntoo large'
  const server = createServer((socket) => socket.once('data', () => socket.write(refusal, () => socket.destroy())))
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const poster = await nodePoster()
  onTestFinished(() => void [poster.close(), server.close()])
  const url = new URL(`http://127.0.0.1:${server.address().port}`)
  for (let round = 0; round < 40; round++) {
    let left = 1000
    const chunk = new Uint8Array(round % 2 ? 1000 : 1e6)
    const body = pulled(async () => (left-- > 0 ? chunk : undefined), String)
    const heard = await new Promise((resolve, error) => {
      let text = ''
      poster.post(url, body, {
        sending() {},
        response: (status) => (text += `${status} `),
        data: (bytes) => (text += Buffer.from(bytes)),
        end: () => resolve(text),
        error,
      })
    })
    expect(heard).toBe('413 too large')
  }
})
