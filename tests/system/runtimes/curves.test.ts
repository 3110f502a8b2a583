// Workers must judge hostile signatures and shares as Node does, with the runtime's curves and without them.
import { ED25519_TORSION_SUBGROUP, ed25519 } from '@noble/curves/ed25519.js'
import { bytesToNumberLE, numberToBytesLE } from '@noble/curves/utils.js'
import { sha512 } from '@noble/hashes/sha2.js'
import { expect, onTestFinished, test } from 'vitest'
import { toHex, verify } from 'xttps/crypto'
import { tagOf } from '../../../crypto-core/arguments.ts'
import { concat } from '../../../crypto-core/bytes.ts'
import { createProject, installed } from './project.ts'
import { startWorkerd } from './workerd.ts'

const { Point } = ed25519
const { n: order } = Point.CURVE()
const torsion = ED25519_TORSION_SUBGROUP.map((encoded) => Point.fromHex(encoded))
const [secret, nonce] = [123_456_789n, 987_654_321n]

/** Every mix of torsion in the key and in R, each with S and with S plus the order. */
const signed = torsion.flatMap((inKey, index) =>
  torsion.flatMap((inR) => {
    const [key, R] = [Point.BASE.multiply(secret).add(inKey).toBytes(), Point.BASE.multiply(nonce).add(inR).toBytes()]
    const message = Uint8Array.of(index)
    const S = (nonce + bytesToNumberLE(sha512(concat(R, key, tagOf(undefined), message))) * secret) % order
    return [S, S + order].map((scalar) => [key, message, concat(R, numberToBytesLE(scalar, 32))])
  }),
)

test.skipIf(!installed('workerd'))('both kinds of isolate give the verdicts of Node', async () => {
  const project = createProject()
  onTestFinished(project.remove)
  const workerd = await startWorkerd(project, 'worker-curves.mjs')
  onTestFinished(() => workerd.stop())
  const verdicts = signed.map(([bytes, message, signature]) =>
    verify({ algorithm: 'ed25519', bytes }, message, signature),
  )
  expect(new Set(verdicts)).toEqual(new Set([true, false]))
  const shares = [9n, 0n, 1n].map((u) => toHex(numberToBytesLE(u, 32)))
  const body = JSON.stringify({ signed: signed.map((parts) => parts.map(toHex)), shares })
  for (const native of [false, true]) {
    const answer = await fetch(`http://127.0.0.1:${workerd.port}/`, { method: 'POST', body })
    expect(await answer.json()).toEqual({ verdicts, shares: [true, 'KEY_INVALID', 'KEY_INVALID'], native })
  }
})
