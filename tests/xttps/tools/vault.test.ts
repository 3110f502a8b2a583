import { createDecipheriv, createHmac, scryptSync } from 'node:crypto'
import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { generateRecipientKey, importRecipientKey, randomBytes } from 'xttps/crypto'
import { concat, equalBytes } from '../../../crypto-core/bytes.ts'
import { CHUNK_LENGTH, decryptVault, encryptVault } from '../../../xttps/tools/vault/stream.ts'
import { flipped, rejection, text } from '../../crypto-core/support.ts'

const fixture = (name: string) => readFileSync(new URL(`../../fixtures/vault/${name}`, import.meta.url))
const key = generateRecipientKey()
const HEADER = 11 + 92 + 32
const SEALED = CHUNK_LENGTH + 16

async function collect(chunks: AsyncIterable<Uint8Array>) {
  const all = []
  for await (const chunk of chunks) all.push(chunk)
  return concat(...all)
}
function* cut(bytes: Uint8Array, step: number) {
  for (let at = 0; at < bytes.length; at += step) yield bytes.subarray(at, at + step)
}
const seal = (data: Uint8Array, keys = [key]) =>
  collect(encryptVault([data], { recipients: keys.map((k) => k.publicKey) }))
const open = (vault: Uint8Array, credential = { key }) => collect(decryptVault([vault], () => credential))

describe('vaults written in format version 1', () => {
  test('open with their password, however its accent is encoded', async () => {
    const opened = await open(fixture('v1-password.vault'), { password: 'pässword'.normalize('NFD') })
    expect(opened).toEqual(text('Kept since format version 1.\n'))
  })

  test('open with their key', async () => {
    const opened = await open(fixture('v1-recipient.vault'), {
      key: await importRecipientKey(fixture('recipient.key.pem')),
    })
    const expected = Uint8Array.from({ length: 65_540 }, (_, at) => at % 251)
    expect(equalBytes(opened, expected)).toBe(true)
  })

  test('open by the steps in docs/design/formats.md, with node:crypto alone', () => {
    const vault = fixture('v1-password.vault')
    const gcm = (secret: Buffer, last: number, context: string, sealed: Buffer) => {
      const decipher = createDecipheriv('aes-256-gcm', secret, Buffer.alloc(12).fill(last, 11))
      decipher.setAAD(text(`XCORE:${context}:`)).setAuthTag(sealed.subarray(-16))
      return Buffer.concat([decipher.update(sealed.subarray(0, -16)), decipher.final()])
    }
    expect(vault.toString('latin1', 0, 13)).toBe('XTTPSVLT\x01\x01\x11\x08\x01')
    const wrapping = scryptSync('pässword', vault.subarray(13, 29), 32, { N: 2 ** 17, r: 8, p: 1, maxmem: 2 ** 28 })
    const fileKey = gcm(wrapping, 0, 'XTTPS:vault:key', vault.subarray(29, 77))
    const derive = (purpose: string) => createHmac('sha256', fileKey).update(`XCORE:vault:v1:${purpose}\x01`).digest()
    expect(createHmac('sha256', derive('header')).update(vault.subarray(0, 77)).digest()).toEqual(
      vault.subarray(77, 109),
    )
    expect(String(gcm(derive('content'), 1, 'XTTPS:vault:chunk', vault.subarray(109)))).toMatch(/^Kept since/)
  })
})

test.each([0, 1, CHUNK_LENGTH - 1, CHUNK_LENGTH, 2 * CHUNK_LENGTH + 1])(
  '%i bytes survive any chunking',
  async (length) => {
    const data = randomBytes(length)
    for (const step of [length < 2 ? 1 : 999, 2 ** 20]) {
      const vault = await collect(encryptVault(cut(data, step), { recipients: [key.publicKey] }))
      expect(equalBytes(await collect(decryptVault(cut(vault, step), () => ({ key }))), data)).toBe(true)
    }
  },
)

test('each recipient opens it, nobody else does, and none can be struck off unnoticed', async () => {
  const other = generateRecipientKey()
  const vault = await seal(text('hi'), [key, other])
  expect([await open(vault), await open(vault, { key: other })]).toEqual([text('hi'), text('hi')])
  expect(await rejection(open(vault, { key: generateRecipientKey() }))).toBe('DECRYPTION_FAILED')
  const struck = concat(flipped(vault, 10, 3).subarray(0, 11 + 92), vault.subarray(11 + 2 * 92))
  expect(await rejection(open(struck))).toBe('DECRYPTION_FAILED')
})

test('there are 1 to 255 recipients', async () => {
  const codes = await Promise.all([0, 255, 256, 2550].map((count) => rejection(seal(text(''), Array(count).fill(key)))))
  expect(codes).toEqual(['INVALID_ARGUMENT', 'no error', 'INVALID_ARGUMENT', 'INVALID_ARGUMENT'])
})

test('every altered byte and every cut is refused', async () => {
  const vault = await seal(text('a short secret'))
  const refusal = /^(WRONG_FILE_KIND|UNSUPPORTED|TRUNCATED|DECRYPTION_FAILED)$/
  for (let at = 0; at < vault.length; at++) {
    expect(await rejection(open(flipped(vault, at)))).toMatch(refusal)
    expect(await rejection(open(vault.subarray(0, at)))).toMatch(refusal)
  }
  expect(await rejection(open(flipped(vault, 8, 3)))).toBe('UNSUPPORTED')
})

test('chunks cannot be dropped, swapped, repeated, added or borrowed', async () => {
  const data = new Uint8Array(2 * CHUNK_LENGTH)
  const [vault, twin] = [await seal(data), await seal(data)]
  const header = vault.subarray(0, HEADER)
  const [a, b, last] = cut(vault.subarray(HEADER), SEALED)
  expect(await rejection(open(concat(header, a, b, last)))).toBe('no error')
  for (const chunks of [[], [a], [a, b]]) expect(await rejection(open(concat(header, ...chunks)))).toBe('TRUNCATED')
  const forged = [[b, a, last], [a, last], [a, a, last], [a, b, last, text('x')], [twin.subarray(HEADER)]]
  for (const chunks of forged) expect(await rejection(open(concat(header, ...chunks)))).toBe('DECRYPTION_FAILED')
})

test('a wrong or empty password, or an absurd cost, is refused', async () => {
  const vault = fixture('v1-password.vault')
  expect(await rejection(open(vault, { password: 'wrong' }))).toBe('PASSWORD_INCORRECT')
  expect(await rejection(open(vault))).toBe('PASSWORD_REQUIRED')
  expect(await rejection(collect(encryptVault([], { password: '' })))).toBe('INVALID_ARGUMENT')
  for (const logN of [19, 32, 255]) {
    expect(await rejection(open(flipped(vault, 10, 17 ^ logN), { password: 'x' }))).toBe('LIMIT_EXCEEDED')
  }
})

test('input is read only as output is taken, and is closed when the reader stops', async () => {
  const seen = { chunks: 0, closed: false }
  function* input() {
    try {
      for (; seen.chunks < 1000; seen.chunks++) yield new Uint8Array(CHUNK_LENGTH)
    } finally {
      seen.closed = true
    }
  }
  for await (const _ of decryptVault(encryptVault(input(), { recipients: [key.publicKey] }), () => ({ key }))) break
  expect(seen).toEqual({ chunks: 0, closed: true })
})

test('noise after the magic gives an XttpsError and nothing else', async () => {
  const starts = fc.constantFrom('', '\x01', '\x01\x01\x02\x01', '\x01\x01\x00', '\x01\x02', '\x01\x02\x01')
  const property = fc.asyncProperty(starts, fc.uint8Array({ maxLength: 300, size: 'max' }), async (start, noise) => {
    const vault = concat(text(`XTTPSVLT${start}`), noise)
    const opened = collect(decryptVault([vault], (kind) => (kind === 'password' ? { password: 'x' } : { key })))
    expect(await rejection(opened)).toMatch(/^[A-Z_]+$/)
  })
  await fc.assert(property, { seed: 1, numRuns: 400 })
})
