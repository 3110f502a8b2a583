// The switch, and each fast path of the native backend held to its twin.
import crypto from 'node:crypto'
import fc from 'fast-check'
import { afterEach, expect, onTestFinished, test, vi } from 'vitest'
import { shortHmac } from '../../crypto-core/backend/fast/hmac.ts'
import { jwkImport } from '../../crypto-core/backend/fast/keys.ts'
import { earlyRelease } from '../../crypto-core/backend/fast/release.ts'
import { runtimeCurves } from '../../crypto-core/backend/fast/runtime-curves.ts'
import { shortCalls } from '../../crypto-core/backend/fast/short-calls.ts'
import { plainCalls } from '../../crypto-core/backend/native/calls.ts'
import { curveKeyFromDer } from '../../crypto-core/backend/native/key-objects.ts'
import { plainHmac } from '../../crypto-core/backend/native/symmetric.ts'
import { backend as portable } from '../../crypto-core/backend/portable.ts'
import { fastOr } from '../../crypto-core/fast-paths.ts'

const bytes = (minLength, maxLength = minLength) => fc.uint8Array({ minLength, maxLength, size: 'max' })
const holds = (...parts) => fc.assert(fc.property(...parts), { seed: 1 })

afterEach(() => {
  vi.unstubAllEnvs()
})

test.each([
  ['', 'fast'],
  ['other', 'fast'],
  ['other,mine', 'plain'],
  ['all', 'plain'],
])('with XTTPS_NO_FAST_PATHS=%s, the %s path runs', (off, expected) => {
  vi.stubEnv('XTTPS_NO_FAST_PATHS', off)
  expect(fastOr('mine', 'plain', () => 'fast')()).toBe(expected)
})

test('a probe that fails or throws leaves the twin', () => {
  const probes = [() => undefined, () => JSON.parse('')]
  expect(probes.map((probe) => fastOr('mine', 'plain', probe)())).toEqual(['plain', 'plain'])
  expect(shortHmac(() => new Uint8Array(32))).toBeUndefined()
})

test('a short HMAC is that of OpenSSL', () => {
  const fast = shortHmac(plainHmac)
  holds(bytes(0, 80), fc.array(bytes(0, 2500), { maxLength: 3 }), (key, parts) => {
    expect(fast(key, parts)).toEqual(plainHmac(key, parts))
  })
})

test('short calls hash and join as their twins do, and leave nothing behind', () => {
  const fast = shortCalls(plainCalls)
  holds(
    fc.constantFrom('sha256', 'sha3-256', 'sha3-512'),
    fc.array(bytes(0, 2500), { maxLength: 3 }),
    (name, parts) => {
      expect(fast.hash(name, parts)).toEqual(plainCalls.hash(name, parts))
      expect(fast.lend(parts, (joined) => joined.slice())).toEqual(plainCalls.lend(parts, (joined) => joined))
    },
  )
  const scratch = fast.lend([Uint8Array.of(1)], ({ buffer }) => new Uint8Array(buffer))
  expect(() => fast.lend([Uint8Array.of(1, 2, 3)], () => JSON.parse(''))).toThrow(SyntaxError)
  expect(scratch.some(Boolean)).toBe(false)
})

test('short calls stand back where a cipher would read its key only later', () => {
  const { createCipheriv } = crypto
  const spy = vi.spyOn(crypto, 'createCipheriv').mockImplementation((name, key, nonce) => {
    const steps = []
    const later = (step) => (input) => steps.push([step, input?.slice()])
    function getAuthTag() {
      const cipher = createCipheriv(name, key, nonce)
      for (const [step, input] of steps) cipher[step](input)
      return cipher.getAuthTag()
    }
    return { setAAD: later('setAAD'), update: later('update'), final: later('final'), getAuthTag }
  })
  onTestFinished(() => spy.mockRestore())
  expect(shortCalls(plainCalls)).toBeUndefined()
})

test('a kept key is a copy', () => {
  const key = new Uint8Array(32).fill(9)
  const kept = shortCalls(plainCalls).keep(key)
  key.fill(0)
  expect([...(kept.export?.() ?? kept)]).toEqual(Array(32).fill(9))
})

test('pooled random bytes are never given twice, wiped, or in shared memory', () => {
  const { randomBytes } = shortCalls(plainCalls)
  const words = new Set()
  let count = 0
  for (let draw = 0; draw < 5000; draw++) {
    const drawn = randomBytes(8 + (draw % 70))
    expect([drawn.length, drawn.buffer.byteLength]).toEqual([8 + (draw % 70), 8 + (draw % 70)])
    for (let at = 0; at + 8 <= drawn.length; at += 8, count++) words.add(new DataView(drawn.buffer).getBigUint64(at))
  }
  expect([words.size, words.has(0n)]).toEqual([count, false])
})

test("a runtime's curves give noble's keys, signatures and secrets", () => {
  const [fast, plain] = [runtimeCurves(portable), { ...portable.signatures, x25519: portable.x25519 }]
  const results = (curves, seed, message) => {
    const [signer, own] = [curves.ed25519().keyPair(seed), curves.x25519()(seed)]
    return [signer.publicKey, signer.sign(message), own.publicKey, own.agree(message)]
  }
  const same = (seed, message) => void expect(results(fast, seed, message)).toEqual(results(plain, seed, message))
  fc.assert(fc.property(bytes(32), bytes(32), same), { seed: 1, numRuns: 10 })
})

test('a private key imported as a JWK is the one that PKCS#8 gives', () => {
  holds(fc.constantFrom('Ed25519', 'X25519'), bytes(32), (curve, secret) => {
    const [fast, plain] = [jwkImport(), curveKeyFromDer].map((read) => read(curve, secret).export({ format: 'jwk' }))
    expect(fast).toEqual(plain)
  })
})

test('freeing a buffer early touches no other', () => {
  const release = earlyRelease()
  holds(bytes(1, 300), (content) => {
    const [freed, kept] = [content.slice(), content.slice()]
    release(freed.buffer)
    expect([freed.length, kept]).toEqual([0, content])
  })
})
