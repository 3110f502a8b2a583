import { describe, expect, test } from 'vitest'
import { generateKey } from '../../../crypto-core/signature.ts'
import { identityHash } from '../../../xssl/certificate/keys.ts'
import { auditLog, compareCheckpoints } from '../../../xssl/log/audit.ts'
import type { Checkpoint } from '../../../xssl/log/checkpoint.ts'
import { witnessesOf } from '../../../xssl/log/cosignature.ts'
import { witnessCheckpoint } from '../../../xssl/log/witness.ts'
import { createRoot, DAY } from '../../support/pki.ts'
import { filler, memoryLog } from './memory-log.ts'

const ca = await createRoot()
const issuer = ca.root
const logOf = (...parts) => memoryLog(ca, parts.flat())
const previous = await logOf(filler(5)).checkpoint()
const forged = await memoryLog({ certificate: issuer, signer: generateKey() }, filler(5)).checkpoint()
const inconsistent = (text) => ({ code: 'LOG_INCONSISTENT', message: expect.stringMatching(text) })

describe('an audit', () => {
  test('follows a growing log from empty, and sees each entry once', async () => {
    const log = logOf()
    const source = { ...log, entries: (start, end) => log.entries(start, Math.min(end, start + 3)) }
    const seen = []
    let last: Checkpoint | undefined
    for (const count of [0, 1, 0, 1, 2, 7, 5, 1]) {
      log.add(filler(count, seen.length))
      const onEntry = (entry, index) => seen.splice(index, 0, entry)
      const { checkpoint, added } = await auditLog({ issuer, source, previous: last, onEntry })
      expect(added).toBe(count)
      last = checkpoint
    }
    expect(seen).toEqual(filler(17))

    const own = new Error('The entry could not be saved.')
    const throwing = () => {
      throw own
    }
    for (const onEntry of [throwing, async () => throwing()]) {
      await expect(auditLog({ issuer, source, onEntry })).rejects.toBe(own)
    }
  })

  test.each([
    ['an entry replaced', [filler(4), filler(1, 99)], /two roots for size 5/],
    ['an entry replaced, and more added', [filler(1, 99), filler(8, 1)], /does not extend/],
    ['an entry removed, and more added', [filler(2), filler(6, 3)], /does not extend/],
    ['the end cut off', [filler(4)], /truncated from 5 entries to 4/],
    ['everything removed', [], /truncated/],
  ])('catches %s', async (_, parts, text) => {
    for (const entries of [true, false]) {
      await expect(auditLog({ issuer, source: logOf(...parts), previous, entries })).rejects.toMatchObject(
        inconsistent(text),
      )
    }
  })

  test('catches entries that are not the signed ones, or are withheld', async () => {
    const log = logOf(filler(9))
    const audit = (change) => auditLog({ issuer, source: { ...log, ...change }, previous })
    await expect(audit({ entries: logOf(filler(8), filler(1, 99)).entries })).rejects.toMatchObject(
      inconsistent(/not those/),
    )
    await expect(audit({ entries: async () => [] })).rejects.toMatchObject(inconsistent(/withholds entry 5/))
    await expect(audit({ inclusion: logOf(filler(9, 1)).inclusion })).rejects.toMatchObject(
      inconsistent(/audited root/),
    )
  })

  test('believes neither a served nor a stored checkpoint without its signature', async () => {
    const source = logOf(filler(5))
    const invalid = { code: 'EVIDENCE_INVALID' }
    await expect(auditLog({ issuer, source: { ...source, checkpoint: async () => forged } })).rejects.toMatchObject(
      invalid,
    )
    await expect(auditLog({ issuer, source, previous: forged })).rejects.toMatchObject(invalid)
  })

  test("catches a fork by comparing with another auditor's checkpoint", async () => {
    const ours = logOf(filler(9))
    const seen = await ours.checkpoint()
    await compareCheckpoints(ours, seen, previous)
    for (const [count, text] of [
      [2, /does not extend/],
      [4, /two roots/],
      [6, /now denies/],
    ] as const) {
      const theirs = await logOf(filler(5), filler(count, 99)).checkpoint()
      await expect(compareCheckpoints(ours, seen, theirs)).rejects.toMatchObject(inconsistent(text))
    }
    await expect(compareCheckpoints(ours, seen, { ...seen, log: 'ab'.repeat(32) })).rejects.toThrow(/different logs/)
  })
})

describe('a witness', () => {
  const signer = generateKey()
  const source = logOf(filler(9))
  const witness = async (options) =>
    witnessCheckpoint({
      issuer,
      source,
      previous,
      signer,
      now: Date.now(),
      checkpoint: await source.checkpoint(),
      ...options,
    })

  test('co-signs any checkpoint on the line that it knows, and remembers the latest', async () => {
    for (const size of [3, 5, 9]) {
      const { checkpoint, latest } = await witness({ checkpoint: await logOf(filler(size)).checkpoint() })
      expect([checkpoint.size, latest.size]).toEqual([size, 9])
      expect(witnessesOf(checkpoint)).toEqual([identityHash(signer.publicKey)])
      expect((await witness({ checkpoint })).checkpoint.cosignatures).toHaveLength(1)
    }
  })

  test('refuses a log that has left the history that it saw', async () => {
    const rewritten = logOf(filler(9, 1))
    const options = { source: rewritten, checkpoint: await rewritten.checkpoint() }
    await expect(witness(options)).rejects.toMatchObject(inconsistent(/does not extend/))
  })

  test('refuses what a thief of the key has appended in private', async () => {
    for (const [parts, text] of [
      [[filler(9), filler(1, 99)], /made elsewhere/],
      [[filler(8), filler(1, 99)], /two roots/],
      [[filler(5), filler(1, 99)], /does not extend/],
    ] as const) {
      await expect(witness({ checkpoint: await logOf(...parts).checkpoint() })).rejects.toMatchObject(
        inconsistent(text),
      )
    }
  })

  test("refuses a forged or future checkpoint, an expired status signer, and the log's own key", async () => {
    const status = await ca.issue({ usage: ['status'], validFor: DAY })
    const delegated = memoryLog({ certificate: issuer, signer: status.signer, delegate: status.certificate }, filler(9))
    await expect(witness({ checkpoint: forged })).rejects.toThrow(/bad signature/)
    await expect(witness({ now: Date.now() - DAY })).rejects.toThrow(/future/)
    await expect(witness({ source: delegated, now: Date.now() + 2 * DAY })).rejects.toThrow(/not valid at/)
    await expect(witness({ signer: ca.signer })).rejects.toThrow(/itself/)
  })
})
