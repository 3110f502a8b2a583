import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { expect, onTestFinished, test } from 'vitest'
import { splice } from '../../../xttps/tools/gateway/channel-bytes.ts'

/** The last message that a channel is given for a peer that writes and closes at once, and whether it broke off. */
async function carried(close: string) {
  const server = createServer((far) => far.once('data', () => far.write('part', () => far[close]())))
  onTestFinished(() => void server.close())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const socket = connect(server.address().port, '127.0.0.1')
  onTestFinished(() => void socket.destroy())
  await once(socket, 'connect')
  socket.write('go')
  return new Promise((resolve) => {
    const never = new Promise(() => {})
    async function send(message) {
      if (message === 'end') resolve('ended')
      return true
    }
    void splice({ send, receive: () => never, closed: never, close() {} }, socket).then(() => resolve('broken'))
  })
}

test.runIf(process.platform === 'linux')('a reset that comes with the last bytes is no orderly end', async () => {
  expect(await carried('end')).toBe('ended')
  expect(await carried('resetAndDestroy')).toBe('broken')
})
