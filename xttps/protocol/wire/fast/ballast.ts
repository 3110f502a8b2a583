import { fastOr } from '../../../../crypto-core/fast-paths.ts'
import { ignore } from '../../../../xssl/runtime/async.ts'
import { scopesToRequests } from '../../../../xssl/runtime/request-scope.ts'

const LENGTHS = { from: 16 * 1024, upTo: 1024 * 1024 }
/** A longer array would get pages of its own. */
const STEP = 64 * 1024
/** A slot has 8 bytes, so the ballast weighs half as much as its chunk. */
const BYTES_PER_SLOT = 16

/** Holds the last ballast, so that the compiler cannot leave it out. */
const ballast: unknown[] = []

/**
 * Makes garbage in V8's heap for a large chunk that lies outside it. V8 times its cheap young collections by the heap
 * alone, and answers each 64 MB of dead chunks with a full one, which would double the cost of a transfer.
 */
export function addBallast(length: number): void {
  for (let left = Math.min(length, LENGTHS.upTo); left >= LENGTHS.from; left -= STEP) {
    ballast[0] = new Array(Math.floor(Math.min(left, STEP) / BYTES_PER_SLOT))
  }
}

/** Measured only on Node. Bun and Deno give a Node version too, and so does workerd. */
function probe(): typeof addBallast | undefined {
  const { node, bun, deno } = globalThis.process?.versions ?? {}
  return node && !bun && !deno && !scopesToRequests() ? addBallast : undefined
}

const chosen = /* @__PURE__ */ fastOr<typeof addBallast>('ballast', ignore, probe)

/** Says that a buffer of this length will soon be garbage, and that we cannot free it ourselves. */
export const noteGarbage = (length: number): void => chosen()(length)
