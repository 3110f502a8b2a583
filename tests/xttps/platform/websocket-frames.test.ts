import { randomBytes } from 'node:crypto'
import { EventEmitter } from 'node:events'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { Receiver, Sender } from 'ws'
import { writeMasked } from '../../../xttps/platform/fast/masked-frames.ts'
import { spentChunks } from '../../../xttps/platform/fast/spent-chunks.ts'
import { unmasking } from '../../../xttps/platform/fast/unmasked-frames.ts'

test('a large message is framed as ws frames it, under a new mask each time', () => {
  const masks = []
  const sizes = fc.oneof(fc.integer({ min: 65_530, max: 65_545 }), fc.integer({ min: 0, max: 512 * 1024 }))
  const property = fc.property(sizes, fc.nat(3), (size, offset) => {
    const message = randomBytes(size + offset).subarray(offset)
    const written = []
    expect(writeMasked({ write: (frame) => written.push(Buffer.from(frame)) > 0 }, message)).toBe(size > 65_535)
    if (size <= 65_535) return written.length === 0
    const mask = written[0].subarray(10, 14)
    masks.push(mask.toString('hex'))
    const options = { fin: true, opcode: 2, mask: true, readOnly: true, maskBuffer: mask, generateMask() {} }
    expect(written[0].equals(Buffer.concat(Sender.frame(message, options)))).toBe(true)
  })
  fc.assert(property, { seed: 19, numRuns: 40 })
  expect(new Set(masks).size).toBe(masks.length)
})

test('ws finds the same messages and faults in a stream that was unmasked before it, however it is cut', () => {
  const frame = fc.record({
    size: fc.oneof(fc.nat(130), fc.integer({ min: 65_530, max: 65_540 })),
    opcode: fc.constantFrom(2, 2, 2, 2, 0, 9),
    fin: fc.constantFrom(true, true, true, false),
    mask: fc.constantFrom(...Array(9).fill(true), false),
  })
  function heard(stream, cuts, rewrite) {
    const events = []
    const receiver = new Receiver({ isServer: true })
    for (const name of ['message', 'ping']) receiver.on(name, (data) => events.push(`${name} ${data.toString('hex')}`))
    receiver.on('error', () => {})
    const copy = Buffer.from(stream)
    for (let at = 0, turn = 0; at < copy.length && !receiver.errored; turn++) {
      const chunk = copy.subarray(at, at + (turn < 300 ? cuts[turn % cuts.length] : 9001))
      at += chunk.length
      rewrite(chunk)
      receiver.write(chunk)
    }
    return { events, fault: receiver.errored?.code }
  }
  let messages = 0
  const cutting = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 })
  const property = fc.property(fc.array(frame, { maxLength: 6 }), cutting, (frames, cuts) => {
    const stream = Buffer.concat(frames.flatMap(({ size, ...options }) => Sender.frame(randomBytes(size), options)))
    const plain = heard(stream, cuts, () => {})
    messages += plain.events.length
    expect(heard(stream, cuts, unmasking())).toEqual(plain)
  })
  fc.assert(property, { seed: 19, numRuns: 100 })
  expect(messages).toBeGreaterThan(50)
})

test('an unmasked frame leaves ws nothing to do', () => {
  const frame = Uint8Array.of(0x82, 0x82, 1, 2, 3, 4, 0x11, 0x22)
  unmasking()(frame)
  expect([...frame]).toEqual([0x82, 0x82, 0, 0, 0, 0, 0x10, 0x20])
})

test("ws gives the same messages although the socket's chunks are freed behind it", () => {
  const frame = fc.record({ size: fc.nat(90_000), fin: fc.boolean(), pingAfter: fc.boolean() })
  const cutting = fc.array(fc.integer({ min: 8192, max: 65_536 }), { minLength: 1 })
  const property = fc.property(fc.array(frame, { maxLength: 8 }), cutting, (frames, cuts) => {
    const [expected, heard, parts] = [[], [], []]
    const stream = Buffer.concat(
      frames.flatMap(({ size, fin, pingAfter }) => {
        const framed = Sender.frame(parts[parts.push(randomBytes(size)) - 1], { fin, opcode: parts.length > 1 ? 0 : 2 })
        if (fin) expected.push(Buffer.concat(parts.splice(0)).toString('base64'))
        return pingAfter ? [...framed, Buffer.of(0x89, 0)] : framed
      }),
    )
    const receiver = new Receiver({ allowSynchronousEvents: true })
    const socket = new EventEmitter().on('data', (chunk) => receiver.write(chunk))
    const free = spentChunks(socket)
    receiver.on('message', (data) => {
      heard.push(data.toString('base64'))
      free()
    })
    for (let at = 0, turn = 0; at < stream.length; at += cuts[turn++ % cuts.length]) {
      socket.emit('data', Buffer.from(new Uint8Array(stream.subarray(at, at + cuts[turn % cuts.length])).buffer))
    }
    return heard.join() === expected.join()
  })
  fc.assert(property, { seed: 17, numRuns: 60 })
})
