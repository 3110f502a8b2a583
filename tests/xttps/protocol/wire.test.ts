import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { concat, utf8 } from '../../../crypto-core/bytes.ts'
import { ERROR_CODES } from '../../../crypto-core/error.ts'
import { decodeAlert, encodeAlert } from '../../../xttps/protocol/wire/alert.ts'
import { decodeExchange, decodeReply, encodeExchange, encodeReply } from '../../../xttps/protocol/wire/exchange.ts'
import { decodeFrames, FrameType } from '../../../xttps/protocol/wire/frames.ts'
import * as wire from '../../../xttps/protocol/wire/handshake.ts'
import { encodeMessage, MessageSplitter, MessageType } from '../../../xttps/protocol/wire/message.ts'
import { Reader } from '../../../xttps/protocol/wire/reader.ts'
import { readRefusal, writeRefusal } from '../../../xttps/protocol/wire/refusal.ts'
import { Writer } from '../../../xttps/protocol/wire/writer.ts'
import { decodePending, decodeSession } from '../../../xttps/stores/stored-state.ts'
import { flipped } from '../../support/mocks/alter.ts'
import { body, control, frame, request, response } from '../../support/mocks/frames.ts'
import { outcomeOf } from '../../support/verdict.ts'

const SEEDED = { seed: 7, numRuns: 300 }
const zeros = (length: number) => new Uint8Array(length)
const extension = (type: number) => new Writer().u16(type).bytes16(zeros(3)).view()
const parse = (...frames: Uint8Array[]) => outcomeOf(() => decodeFrames(concat(...frames)))

const offer = { group: 'p256', aeads: ['aes-256-gcm'], signatures: ['ed25519'], packet: 1024, shareDigest: zeros(32) }
const challenge = {
  algorithm: 'sha2bday',
  bits: 8,
  nonce: zeros(16),
  expiresAt: 2 ** 52,
  keyId: zeros(4),
  mac: zeros(32),
}
const HANDSHAKE = {
  HPW: [wire.encodeHpw, wire.decodeHpw, offer],
  HPR: [wire.encodeHpr, wire.decodeHpr, challenge],
  HSK: [wire.encodeHsk, wire.decodeHsk, { hpw: zeros(1), hpr: zeros(2), share: zeros(3), proof: zeros(4) }],
  HSR: [wire.encodeHsr, wire.decodeHsr, { aead: 'chacha20-poly1305', share: zeros(1), sealed: zeros(2) }],
  HSF: [wire.encodeHsf, wire.decodeHsf, { connectionId: zeros(16), sealed: zeros(2) }],
  verdict: [wire.encodeVerdict, wire.decodeVerdict, { salt: zeros(16), sealed: zeros(2) }],
}
const MESSAGES = [
  ...Object.entries(HANDSHAKE).map(([name, [encode, decode, fields]]) => [
    name,
    encode({ ...fields, extensions: zeros(0) }),
    decode,
  ]),
  ['exchange', encodeExchange({ connectionId: zeros(16), number: 1, salt: zeros(16) }), decodeExchange],
  ['reply', encodeReply(zeros(16)), decodeReply],
  ['alert', encodeAlert('REPLAYED'), decodeAlert],
]

test.each(Object.entries(HANDSHAKE))('%s skips an unknown extension, unless it must be understood', (_, parts) => {
  const [encode, decode, fields] = parts
  const optional = { ...fields, extensions: concat(extension(0x7fff), extension(1)) }
  expect(decode(encode(optional))).toEqual(optional)
  const read = (extensions: Uint8Array) => outcomeOf(() => decode(encode({ ...fields, extensions })))
  expect(read(concat(extension(1), extension(0x8001)))).toBe('UNSUPPORTED')
  expect(read(extension(1).subarray(0, 6))).toBe('MALFORMED')
})

describe.each(MESSAGES)('%s', (_, message, decode) => {
  const read = (bytes: Uint8Array) => outcomeOf(() => decode(bytes))
  const withBody = (bytes: Uint8Array) => encodeMessage(message[1], new Writer().bytes(bytes))

  test('must have its version, type and length, and no byte more or less', () => {
    expect([0, 1, 5].map((at) => read(flipped(message, at, 0x40)))).toEqual([
      'NOT_XTTPS',
      'PROTOCOL_VIOLATION',
      'MALFORMED',
    ])
    expect(read(withBody(concat(message.subarray(6), zeros(1))))).toBe('MALFORMED')
    for (let end = 6; end < message.length; end++) expect(read(withBody(message.subarray(6, end)))).toBe('MALFORMED')
    expect(read(message)).toBe('ok')
  })

  test('gives only our own errors, whatever its bytes', () => {
    const changes = fc.array(fc.tuple(fc.nat(message.length - 1), fc.nat(255)), { maxLength: 4 })
    const changed = changes.map((list) => list.reduce((bytes, [at, mask]) => flipped(bytes, at, mask), message))
    const noisy = fc.oneof(changed, fc.uint8Array().map(withBody))
    fc.assert(
      fc.property(noisy, (bytes) => void expect(['ok', ...Object.keys(ERROR_CODES)]).toContain(read(bytes))),
      SEEDED,
    )
  })
})

test('an unknown algorithm is passed over in a list, and refused as a choice', () => {
  const hpw = wire.encodeHpw({ ...offer, aeads: ['later', 'chacha20-poly1305'], extensions: zeros(0) })
  expect(wire.decodeHpw(hpw).aeads).toEqual(['chacha20-poly1305'])
  expect(outcomeOf(() => wire.decodeHpw(flipped(hpw, 6, 0x10)))).toBe('NEGOTIATION_FAILED')
})

test('numbers and flags that a field cannot hold are refused, in both directions', () => {
  expect(new Reader(new Writer().u64(2 ** 53 - 1).view()).u64()).toBe(2 ** 53 - 1)
  expect(outcomeOf(() => new Reader(new Writer().u64(2 ** 53).view()).u64())).toBe('MALFORMED')
  expect(outcomeOf(() => new Reader(Uint8Array.of(2)).flag())).toBe('MALFORMED')
  expect(outcomeOf(() => new Reader(zeros(4)).section(1).u16())).toBe('MALFORMED')
  for (const [field, bits] of [
    ['u8', 8],
    ['u16', 16],
    ['u32', 32],
  ] as const) {
    expect([-1, 0].map((step) => outcomeOf(() => new Writer()[field](2 ** bits + step)))).toEqual([
      'ok',
      'LIMIT_EXCEEDED',
    ])
  }
})

test('stored state of a later format counts as a lost session', () => {
  expect([decodePending, decodeSession].map((decode) => outcomeOf(() => decode(Uint8Array.of(2))))).toEqual([
    'SESSION_LOST',
    'SESSION_LOST',
  ])
})

describe('a byte stream', () => {
  test('gives the same messages however it is cut, even when its buffer is reused', () => {
    const bodies = fc.array(fc.oneof(fc.nat(700), fc.constant(9000)), { maxLength: 5 })
    const property = fc.property(
      bodies,
      fc.array(fc.integer({ min: 1, max: 2000 }), { minLength: 1 }),
      (sizes, cuts) => {
        const messages = sizes.map((size, index) => encodeMessage(1, new Writer().bytes(zeros(size).fill(index + 1))))
        const [all, splitter, buffer, seen] = [concat(...messages), new MessageSplitter(), zeros(2000), []]
        for (let at = 0, turn = 0; at < all.length; turn++) {
          const part = all.subarray(at, at + cuts[turn % cuts.length])
          at += part.length
          buffer.fill(0xee).set(part)
          splitter.push(buffer.subarray(0, part.length))
          for (let next = splitter.borrowNext(10_000); next; next = splitter.borrowNext(10_000)) {
            seen.push(next.slice())
          }
          splitter.keep(buffer)
        }
        expect([seen.length, Buffer.concat(seen).equals(all), splitter.buffered]).toEqual([sizes.length, true, 0])
      },
    )
    fc.assert(property, { ...SEEDED, numRuns: 50 })
  })

  test('is refused from its first six bytes', () => {
    const first = (version: number, length: number) => {
      const splitter = new MessageSplitter()
      splitter.push(new Writer().u8(version).u8(1).u32(length).view())
      return outcomeOf(() => splitter.next(106))
    }
    expect([
      first(1, 100),
      first(1, 101),
      first(1, 2 ** 32 - 1),
      first(2, 0),
      first(15, 0),
      first(16, 0),
      first(0, 0),
    ]).toEqual(['ok', 'LIMIT_EXCEEDED', 'LIMIT_EXCEEDED', 'UNSUPPORTED', 'UNSUPPORTED', 'NOT_XTTPS', 'NOT_XTTPS'])
  })
})

describe('frames', () => {
  test('of an unknown type are skipped, unless they must be understood', () => {
    const known: number[] = Object.values(FrameType)
    for (let type = 0; type < 256; type++) {
      const plaintext = concat(frame(type, 9, zeros(5)), control('ping'))
      if (known.includes(type)) continue
      if (type & 0x80) expect(parse(plaintext)).toBe('UNSUPPORTED')
      else expect(decodeFrames(plaintext)).toEqual([{ kind: 'ping', stream: 0, id: 0 }])
    }
  })

  test('end at padding', () => {
    expect(decodeFrames(concat(control('drain'), zeros(1), request()))).toEqual([{ kind: 'drain', stream: 0 }])
  })

  test.each(['ping', 'pong', 'keyUpdate', 'drain', 'close', 'staples'] as const)(
    'of type %s name no stream',
    (kind) => {
      expect([parse(control(kind)), parse(control(kind, { stream: 1 }))]).toEqual(['ok', 'PROTOCOL_VIOLATION'])
    },
  )

  test.each([
    ['a payload with a byte too many', frame(FrameType.ping, 0, zeros(5))],
    ['a frame that runs past its record', body(10, true).subarray(0, 15)],
    ['an unknown request flag', flipped(request(), 9, 4)],
    ['the channel flag on a response', flipped(response(), 9, 2)],
    ...['', 'GE T', 'CONNECT', 'trace', 'GET\n'].map((method) => [
      `the method ${JSON.stringify(method)}`,
      request({ method }),
    ]),
    ...['', '@evil.test/', '/a b', '/#b', '/\xe9', '/\n'].map((path) => [
      `the path ${JSON.stringify(path)}`,
      request({ path }),
    ]),
    ...['', 'Upper', 'a:b', 'a\n'].map((name) => [
      `the header name ${JSON.stringify(name)}`,
      request({ headers: [name, ''] }),
    ]),
    ...['a\r\nb: c', 'a\0', ' a', 'a\t', 'a\n'].map((value) => [
      `the value ${JSON.stringify(value)}`,
      response({ headers: ['a', value] }),
    ]),
    ...[101, 199, 600].map((status) => [`the status ${status}`, response({ status })]),
    ['a status text with a line break', response({ statusText: 'OK\r\n' })],
  ])('refuse %s', (_, plaintext) => {
    expect(parse(plaintext)).toBe('MALFORMED')
  })

  test('give only our own errors, whatever their bytes', () => {
    const sample = concat(
      request({ headers: ['a', 'b'] }),
      response(),
      body(3, true),
      control('close'),
      control('reset'),
    )
    const changes = fc.array(fc.tuple(fc.nat(sample.length - 1), fc.nat(255)), { maxLength: 3 })
    const changed = changes.map((list) => list.reduce((bytes, [at, mask]) => flipped(bytes, at, mask), sample))
    fc.assert(
      fc.property(changed, (bytes) => void expect(['ok', ...Object.keys(ERROR_CODES)]).toContain(parse(bytes))),
      SEEDED,
    )
  })
})

describe('what a peer says of an error', () => {
  const across = (refusal: object) => readRefusal(new Reader(writeRefusal(new Writer(), refusal).view()))

  test('cannot name a certificate, or a property of Object, in an alert', () => {
    for (const code of ['CERT_REVOKED', 'CERT_EXPIRED', 'KEY_DENIED', 'SESSION_EXPIRED', 'toString', '__proto__']) {
      const forged = decodeAlert(encodeMessage(MessageType.ALERT, new Writer().text8(code)))
      expect([forged.code, forged.side]).toEqual(['INTERNAL', undefined])
      expect(Buffer.from(encodeAlert(code)).includes(code)).toBe(false)
    }
  })

  test('is bounded and printable, and has a known code', () => {
    const written = new Writer()
      .text8('constructor')
      .u8(9)
      .bytes16(utf8(`\x1b[2J${'x'.repeat(6000)}`))
    const { code, side, message } = readRefusal(new Reader(written.view()))
    expect([code, side, message.includes('\x1b'), message.length < 700]).toEqual(['REFUSED', undefined, false, true])
  })

  test('turns the side round', () => {
    const sides = ['local', 'peer', undefined].map((side) => across({ code: 'CERT_REVOKED', side, message: '' }).side)
    expect(sides).toEqual(['peer', 'local', undefined])
  })

  test.each(['INTERNAL', 'STORE_UNAVAILABLE', 'FILE_ERROR', 'WRONG_FILE_KIND', 'POLICY_INVALID', 'KEY_CHANGED'])(
    'keeps the details of %s at home',
    (code) => {
      expect(across({ code, message: '/etc/secret' }).message).toBe(`${ERROR_CODES[code]}.`)
    },
  )
})
