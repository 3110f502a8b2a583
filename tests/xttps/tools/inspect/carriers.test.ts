// What proxies and other implementations may do to the outer layers, which our own endpoints never do.
import { expect, test } from 'vitest'
import { XttpsError } from '../../../../crypto-core/error.ts'
import { encodeAlert } from '../../../../xttps/protocol/wire/alert.ts'
import { encodeExchange } from '../../../../xttps/protocol/wire/exchange.ts'
import { problem } from '../../../../xttps/server/problem.ts'
import { MAX_HEAD_BYTES, MAX_MESSAGE_BYTES } from '../../../../xttps/tools/inspect/limits.ts'
import { captureOf, connection, inspect, integers, type Turn } from './synthetic.ts'

const OPENING = Buffer.from(encodeExchange({ connectionId: new Uint8Array(16), number: 1, salt: new Uint8Array(16) }))
const ALERT = Buffer.from(encodeAlert('REPLAYED'))
const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)))
const read = (turns: Turn[], size = 1400) => inspect(captureOf(connection(turns, { size })))
const post = (path, body = OPENING) => join(`POST ${path} HTTP/1.1\r\ncontent-LENGTH: ${body.length}\r\n\r\n`, body)
const chunk = (bytes) => join(`${bytes.length.toString(16)};a=b\r\n`, bytes, '\r\n')

function frame(first: number, payload: Uint8Array, mask?: number[]) {
  const flag = mask ? 0x80 : 0
  const length =
    payload.length < 126
      ? Buffer.of(flag | payload.length)
      : integers(false, [1, flag | 127], [2, 0], [6, payload.length])
  return join(
    [first],
    length,
    mask ?? [],
    payload.map((byte, at) => byte ^ (mask?.[at % 4] ?? 0)),
  )
}
const UPGRADE: Turn[] = [
  ['client', 'GET /.well-known/xttps HTTP/1.1\r\nUpgrade: websocket\r\n\r\n'],
  ['server', 'HTTP/1.1 101 Switching Protocols\r\nUpgrade: WebSocket\r\n\r\n'],
]

test.each([1, 1400])(
  'HTTP in segments of %i: other traffic, pipelining, 100, chunks, trailers, a body without a length',
  (size) => {
    const chunked = join(
      'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n',
      chunk(ALERT.subarray(0, 3)),
      chunk(ALERT.subarray(3)),
    )
    const { rows, warnings } = read(
      [
        [
          'client',
          join('HEAD / HTTP/1.1\r\n\r\n', post('/form', Buffer.from('a=1&b=2')), post('/custom'), post('/custom')),
        ],
        [
          'server',
          'HTTP/1.1 200 OK\r\nContent-Length: 999\r\n\r\nHTTP/1.1 204 No Content\r\n\r\nHTTP/1.1 100 Continue\r\n\r\n',
        ],
        ['server', join(chunked, '0\r\nTrailer: x\r\n\r\n', 'HTTP/1.0 200 OK\r\n\r\n', ALERT)],
      ],
      size,
    )
    expect(rows.map(({ type, session }) => `${type} ${session?.length}`)).toEqual([
      'EXCHANGE 32',
      'EXCHANGE 32',
      'ALERT 32',
      'ALERT 32',
    ])
    expect(warnings).toEqual([])
  },
)

test("a proxy's own answer, and a body that is not XTTPS, are warnings", () => {
  const refused = read([
    ['client', post('/custom')],
    ['server', 'HTTP/1.1 502 Bad Gateway\r\nContent-Length: 9\r\n\r\n<html>...'],
  ])
  expect([refused.types, refused.warnings]).toEqual([['EXCHANGE', 'HTTP 502'], [expect.stringMatching(/not XTTPS/)]])
  expect(read([['client', post('/.well-known/xttps', Buffer.from('plain text'))]]).types).toEqual(['garbage'])
  expect(read([['client', post('/custom', OPENING.subarray(0, 20))]]).warnings).toEqual([
    expect.stringMatching(/is short/),
  ])
})

test.each([1, 1400])(
  "in segments of %i, a server's own refusal and a refused upgrade show their cause",
  async (size) => {
    const body = await problem(426, new XttpsError('PLAIN_REQUEST', 'No WebSocket carrier.')).text()
    const answer = `HTTP/1.1 426 Upgrade Required\r\nContent-Length: ${body.length}\r\n\r\n${body}`
    const upgrade = 'GET /custom HTTP/1.1\r\nUpgrade: WebSocket\r\n\r\n'
    for (const [request, response, type, info] of [
      [post('/custom'), answer, 'HTTP 426', 'PLAIN_REQUEST: No WebSocket carrier.'],
      [upgrade, answer, 'HTTP 426', 'WebSocket upgrade refused, PLAIN_REQUEST: No WebSocket carrier.'],
      [upgrade, 'HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n', 'HTTP 403', 'WebSocket upgrade refused'],
    ]) {
      const { rows, warnings } = read(
        [
          ['client', request],
          ['server', response],
        ],
        size,
      )
      expect([rows.at(-1), warnings]).toMatchObject([{ type, refused: true, info: `${info} (not authenticated)` }, []])
    }
  },
)

test.each([
  ['200 OK\r\nContent-Length: 99\r\n\r\n', /capture was cut/],
  ['200 OK\r\nTransfer-Encoding: chunked\r\n\r\n40\r\n\x01', /capture was cut/],
  ['403 Forbidden\r\nContent-Type: application/problem+json\r\nContent-Length: 99\r\n\r\n{"type":', /capture was cut/],
  ['200 OK\r\nContent-Length: 0\r\n\r\n', /A proxy or a plain server/],
  ['200 OK\r\nContent-Length: 99\r\n\r\n<html><body>', /A proxy or a plain server/],
])('a cut answer is not blamed on a proxy: %j', (answer, warning) => {
  const { warnings } = read([
    ['client', post('/')],
    ['server', `HTTP/1.1 ${answer}`],
  ])
  expect(warnings).toEqual([expect.stringMatching(warning)])
})

test('XTTPS is found within a CONNECT tunnel', () => {
  const opening: Turn[] = [
    ['client', 'CONNECT api:80 HTTP/1.1\r\n\r\n'],
    ['server', 'HTTP/1.1 200 Connection established\r\n\r\n'],
  ]
  expect(read([...opening, ['client', post('/')], ['server', join('HTTP/1.1 200 OK\r\n\r\n', ALERT)]]).types).toEqual([
    'EXCHANGE',
    'ALERT',
  ])
})

test.each([1, 1400])('WebSocket in segments of %i: masks, fragments, control and text frames between them', (size) => {
  const frames = [
    frame(0x81, ALERT, [9, 9, 9, 9]),
    frame(0x02, OPENING.subarray(0, 5), [1, 2, 3, 4]),
    frame(0x89, Buffer.from('ping'), [5, 6, 7, 8]),
    frame(0x80, OPENING.subarray(5), [9, 8, 7, 6]),
    frame(0x82, join(OPENING, OPENING, OPENING), [1, 1, 2, 2]),
  ]
  const { types, warnings } = read([...UPGRADE, ['server', frame(0x82, ALERT)], ['client', join(...frames)]], size)
  expect([types, warnings]).toEqual([['ALERT', ...Array(4).fill('EXCHANGE')], []])
})

test('a compressed WebSocket message is a warning', () => {
  expect(read([...UPGRADE, ['server', frame(0xc2, ALERT)]]).warnings).toEqual([expect.stringMatching(/compressed/)])
})

test('a head is read up to the limit; past it, the next request is', () => {
  const sized = (length) =>
    join('POST / HTTP/1.1\r\nContent-Length: 46\r\nX: '.padEnd(length - 4, 'x'), '\r\n\r\n', OPENING)
  const types = (length) =>
    read([
      ['client', post('/')],
      ['client', sized(length)],
      ['client', post('/')],
    ]).types
  expect(types(MAX_HEAD_BYTES)).toEqual(['EXCHANGE', 'EXCHANGE', 'EXCHANGE'])
  for (const length of [MAX_HEAD_BYTES + 1, 10 * MAX_HEAD_BYTES])
    expect(types(length)).toEqual(['EXCHANGE', 'HTTP', 'EXCHANGE'])
})

test('a message is awaited up to the limit; past it, it is a warning and the next one is read', () => {
  const claiming = (length) =>
    read([
      ['client', OPENING],
      ['client', integers(false, [2, 0x0110], [4, length - 6])],
      ['client', OPENING],
    ]).types
  expect(claiming(MAX_MESSAGE_BYTES)).toEqual(['EXCHANGE', 'RECORD'])
  for (const length of [MAX_MESSAGE_BYTES + 1, 10 * MAX_MESSAGE_BYTES])
    expect(claiming(length)).toEqual(['EXCHANGE', 'garbage', 'EXCHANGE'])
})

test('a short last message is not lost', () => {
  expect(read([['server', ALERT]]).rows).toMatchObject([{ type: 'ALERT', info: 'REPLAYED, not authenticated' }])
})
