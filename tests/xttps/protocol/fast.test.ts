import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { reusedStaging } from '../../../xttps/protocol/fast/staging.ts'
import { addBallast } from '../../../xttps/protocol/wire/fast/ballast.ts'
import { Writer } from '../../../xttps/protocol/wire/writer.ts'

test('a staging buffer that is used again shows what a new one would, and is never lent twice', () => {
  const staging = reusedStaging()
  const record = fc.tuple(fc.uint8Array({ maxLength: 3000, size: 'max' }), fc.nat(100))
  const holds = fc.property(fc.array(record, { maxLength: 20, size: 'max' }), (records) => {
    const write = (take) => records.map(([bytes, padding]) => take().bytes(bytes).zeros(padding))
    const hex = (writers) => writers.map((writer) => Buffer.from(writer.view()).toString('hex'))
    const lent = write(staging.take)
    expect(hex(lent)).toEqual(hex(write(() => new Writer())))
    for (const writer of lent) staging.give(writer)
  })
  fc.assert(holds, { seed: 1, numRuns: 20 })
})

const KIB = 1024

/** The bytes of each array that is made for a chunk. */
function ballastFor(length) {
  const sizes = []
  const construct = (_, [slots]) => {
    sizes.push(slots * 8)
    return []
  }
  vi.stubGlobal('Array', new Proxy(Array, { construct }))
  try {
    addBallast(length)
  } finally {
    vi.unstubAllGlobals()
  }
  return sizes
}

test.each([
  [0, []],
  [16 * KIB - 1, []],
  [16 * KIB, [8 * KIB]],
  [160 * KIB, [32 * KIB, 32 * KIB, 16 * KIB]],
  [Number.MAX_SAFE_INTEGER, Array(16).fill(32 * KIB)],
])('ballast for %d bytes weighs half as much, in short arrays and up to a limit', (length, sizes) => {
  expect(ballastFor(length)).toEqual(sizes)
})
