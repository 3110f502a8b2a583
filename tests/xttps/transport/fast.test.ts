// Each fast path of the transport, held to its twin.

import fc from 'fast-check'
import { expect, test } from 'vitest'
import { ArrayMap, ArraySet } from '../../../xttps/transport/fast/array-collections.ts'

test('an ArrayMap holds what a Map would, in whatever order its entries leave', () => {
  const steps = fc.array(fc.record({ adds: fc.boolean(), number: fc.integer({ min: 1, max: 20 }) }), { size: 'large' })
  const holds = fc.property(steps, (list) => {
    const [fast, model] = [new ArrayMap(), new Map()]
    let id = 0
    for (const { adds, number } of list) {
      if (adds) {
        id += 1 + (number % 2)
        fast.set(id, model.set(id, { id }).get(id))
      } else {
        fast.delete(id + 2 - number)
        model.delete(id + 2 - number)
      }
      for (let asked = id - 20; asked <= id + 1; asked++) expect(fast.get(asked)).toBe(model.get(asked))
    }
    expect([fast.size, fast.values()]).toEqual([model.size, [...model.values()]])
  })
  fc.assert(holds, { seed: 1, numRuns: 20 })
})

test('an ArraySet holds what a Set would', () => {
  const holds = fc.property(fc.array(fc.nat(9)), (toggled) => {
    const [fast, model] = [new ArraySet(), new Set()]
    for (const entry of toggled) {
      const step = model.has(entry) ? 'delete' : 'add'
      for (const each of [fast, model]) each[step](entry)
      fast.delete(-1)
    }
    expect([fast.size, [...fast].sort()]).toEqual([model.size, [...model].sort()])
  })
  fc.assert(holds, { seed: 1 })
})
