// A buffer that is freed while a socket still reads it would send whatever memory takes its place.
import { expect, test } from 'vitest'
import { isFastPathOn } from '../../../crypto-core/fast-paths.ts'
import { MAX_SOCKET_MESSAGE, WebSocketLink } from '../../../xttps/platform/websocket-link.ts'

test('what is written is freed only once its last message has been sent', () => {
  const messages = []
  const link = new WebSocketLink({ send: (bytes, sent) => messages.push({ bytes, sent }), buffered: () => 0 })
  link.write([new Uint8Array(MAX_SOCKET_MESSAGE), new Uint8Array(7)])
  const lengths = () => messages.map(({ bytes }) => bytes.length)
  messages[0].sent()
  expect(lengths()).toEqual([MAX_SOCKET_MESSAGE, 7])
  messages[1].sent()
  expect(lengths()).toEqual(isFastPathOn('release') ? [0, 0] : [MAX_SOCKET_MESSAGE, 7])
})
