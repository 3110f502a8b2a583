// Ways to try a limit. Tests spell out the figure that the manual states, so that a changed constant fails them.
//
// Some values take too long to reach, and are tried otherwise:
// - `keyRecords`, `keyBytes`, and sessions without a certificate: at lower values, and that the defaults are as stated.
// - Renewals of one issuance, and a million spent challenges in Redis: at the value and one more.
// - A batch of 10,000, and the costs of a key file: that more is refused before any work.
// - The 16 GiB that `xttps fetch` decodes, and a gateway's six hours: not at all. The first sets `decompressedBytes`, and
//   Node enforces the second.
import { expect } from 'vitest'

export const KIB = 1024
export const MIB = 1024 * KIB

async function inOrder(sizes: number[], attempt: (size: number) => unknown) {
  const outcomes = []
  for (const size of sizes) outcomes.push(await attempt(size))
  return outcomes
}

/** Tries just below the limit, at it, just above it and at ten times. */
export async function holds(limit: number, [within, past]: unknown[], attempt: (size: number) => unknown) {
  expect(await inOrder([limit - 1, limit, limit + 1, limit * 10], attempt)).toEqual([within, within, past, past])
}

/** The same for a deadline, whose last millisecond may fall on either side. */
export async function lasts(limit: number, [within, past]: unknown[], attempt: (elapsed: number) => unknown) {
  expect(await inOrder([limit - 1, limit + 1, limit * 10], attempt)).toEqual([within, past, past])
}

/** Adds to one table up to ten times its limit, and asks on the way how many it holds. */
export async function fills(limit: number, add: (index: number) => unknown, held: (added: number) => unknown) {
  let added = 0
  const counts = await inOrder([limit - 1, limit, limit + 1, limit * 10], async (size) => {
    while (added < size) {
      const adding = add(added++)
      if (adding instanceof Promise) await adding
    }
    return held(added)
  })
  expect(counts).toEqual([limit - 1, limit, limit, limit])
}

/** How many of the numbers below `count` pass. */
export function countOf(count: number, passes: (index: number) => unknown) {
  let passed = 0
  for (let index = 0; index < count; index++) if (passes(index)) passed++
  return passed
}
