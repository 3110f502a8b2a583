import { generateKeyPairSync } from 'node:crypto'
import { rootCertificates } from 'node:tls'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { generateKey } from 'xttps/crypto'
import {
  createRequest,
  encodeChain,
  encodeIdentity,
  formatChain,
  parseChain,
  parseIdentity,
  parseRequest,
  parseTrust,
} from 'xttps/xssl'
import { detectKind } from '../../../xssl/certificate/file-kind.ts'
import { formatIdentityFile, readIdentityFile } from '../../../xssl/certificate/identity.ts'
import { createRoot } from '../../support/pki.ts'
import { errorOf, outcomeOf, verdict } from '../../support/verdict.ts'

const root = await createRoot()
const other = await createRoot({ subject: 'Other' })
const leaf = await other.endorse(await (await root.intermediate()).issue({ subject: 'Bücher', dns: ['a.test'] }))
const policy = { version: 1, roots: [root.root, other.root], threshold: 2 }
const files = {
  certificate: formatChain(leaf),
  identity: await encodeIdentity(leaf),
  policy: JSON.stringify(policy, null, 2),
  request: JSON.stringify(await createRequest({ subject: 'Bücher' }, leaf.signer), null, 2),
}
const readers = { certificate: parseChain, identity: readIdentityFile, policy: parseTrust, request: parseRequest }
const kinds = Object.keys(files) as (keyof typeof files)[]

describe.each([
  ['with a BOM', (text: string) => Buffer.from(`\ufeff${text}`)],
  ['with CRLF', (text: string) => text.replaceAll('\n', '\r\n')],
  ['as UTF-16LE with CRLF', (text: string) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['as UTF-16BE', (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  ['as an object', (text: string) => JSON.parse(text)],
  ['as an ArrayBuffer', (text: string) => new TextEncoder().encode(text).buffer],
])('saved %s', (_, save) => {
  test.each(kinds)('a %s reads the same', (kind) =>
    expect(readers[kind](save(files[kind]))).toEqual(readers[kind](files[kind])),
  )
})

describe('a file of the wrong kind is named', () => {
  const pem = rootCertificates[0] as string
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
  const locked = { cipher: 'aes-256-cbc', passphrase: 'x' }
  test.each([
    ['X.509', pem],
    ['X.509', Buffer.from(`\ufeffBag Attributes\r\n${pem}`, 'utf16le')],
    ['X.509', Buffer.from(pem.replace(/-----.*-----/g, ''), 'base64')],
    ['X.509', '-----BEGIN CERTIFICATE REQUEST-----\n'],
    ['PKCS#12', Buffer.from('30820a01020103308209c7', 'hex')],
    ['bare private key', privateKey.export({ type: 'pkcs8', format: 'pem' })],
    ['bare private key', privateKey.export({ type: 'sec1', format: 'pem' })],
    ['bare private key', privateKey.export({ type: 'pkcs8', format: 'der' })],
    ['bare private key', privateKey.export({ type: 'pkcs8', format: 'der', ...locked })],
    ['bare private key', JSON.stringify(privateKey.export({ format: 'jwk' }))],
    ['bare public key', publicKey.export({ type: 'spki', format: 'pem' })],
    ['bare public key', publicKey.export({ type: 'spki', format: 'der' })],
    ['revocation list', '{"version":1,"type":"revocation-list"}'],
    ['endorsement', JSON.stringify(leaf.attachments?.[0])],
  ])('%s, case %#', (name, input) => {
    for (const read of Object.values(readers)) {
      expect(errorOf(() => read(input))).toMatchObject({
        code: 'WRONG_FILE_KIND',
        message: expect.stringContaining(name),
      })
    }
  })

  test.each(kinds)('our own %s', (kind) => {
    expect(detectKind(files[kind])).toBe(kind)
    for (const wanted of kinds.filter((one) => one !== kind)) {
      const error = errorOf(() => readers[wanted](files[kind]))
      expect(error).toMatchObject({
        code: 'WRONG_FILE_KIND',
        message: expect.stringMatching(new RegExp(`^This is [^.]*${kind}`)),
      })
    }
  })

  test('an identity file with a comment is broken JSON, and not the key inside it', () => {
    expect(errorOf(() => readIdentityFile(`// mine\n${files.identity}`)).message).toContain('comment at line 1')
  })

  test('a cut identity file is broken JSON, and its key stays out of the message', () => {
    const error = errorOf(() => readIdentityFile(files.identity.slice(0, -20)))
    expect(error.code).toBe('CERT_MALFORMED')
    expect(error.message).toMatch(
      /^This is not an identity file .* broken string at line \d+, column \d+\. Correct it there\.$/,
    )
  })
})

describe('identity files', () => {
  test('hold the chain, its attachments and the key', async () => {
    const identity = await parseIdentity(files.identity)
    expect(identity.signer.publicKey).toEqual(leaf.signer.publicKey)
    expect(verdict(identity, policy)).toBe('ok')
  })

  test('keep a protected key through a change of chain made without the password', async () => {
    const file = readIdentityFile(await encodeIdentity(leaf, { password: 'secret' }))
    const changed = formatIdentityFile({ ...file, attachments: [] })
    await expect(parseIdentity(changed)).rejects.toMatchObject({ code: 'PASSWORD_REQUIRED' })
    expect((await parseIdentity(changed, { password: 'secret' })).attachments).toEqual([])
  })

  test("refuse a key that is not the leaf's", async () => {
    const swapped = { ...JSON.parse(await encodeIdentity(root)), chain: leaf.chain }
    await expect(parseIdentity(swapped)).rejects.toMatchObject({ code: 'KEY_INVALID' })
    await expect(encodeIdentity({ ...leaf, signer: generateKey() })).rejects.toMatchObject({ code: 'KEY_INVALID' })
  })
})

describe('certificate files', () => {
  test('may be a single object', () => expect(parseChain(root.root).chain).toEqual([root.root]))

  test('keep attachments of unknown types and versions, and ignore them', () => {
    const unknown = [
      { type: 'later', value: 1 },
      { type: 'endorsement', version: 2 },
    ]
    const chain = parseChain([...unknown, ...leaf.chain])
    expect(parseChain(encodeChain(chain)).attachments).toEqual(unknown)
    expect(verdict(chain, root.trust)).toBe('ok')
  })

  test.each(['[]', 'null', '1', '[null]', '[[]]', '{}', '[{"type":"x"}]', '[{"type":1}]', ''])('refuse %j', (text) =>
    expect(outcomeOf(() => parseChain(text))).toBe('CERT_MALFORMED'),
  )

  test('say in words what form a field must have', () => {
    const respelt = { ...root.root, valid_to: root.root.valid_to.replace('Z', '+00:00') }
    expect(errorOf(() => parseChain(respelt)).message).toContain('/valid_to must be a time in UTC')
  })

  test('refuse a repeated member', () => {
    expect(outcomeOf(() => parseChain(files.certificate.replace('"subject"', '"subject":"admin","subject"')))).toBe(
      'CERT_MALFORMED',
    )
  })

  test.each([
    [1, 'ok'],
    [1.125, 'LIMIT_EXCEEDED'],
    [10, 'LIMIT_EXCEEDED'],
  ])('at %d times the limits of certificates, attachments and bytes give %s', (factor, expected) => {
    const padded = (length: number) => JSON.stringify([root.root, { type: 'x'.repeat(length) }])
    expect(outcomeOf(() => parseChain(Array(8 * factor).fill(root.root)))).toBe(expected)
    expect(outcomeOf(() => parseChain([root.root, ...Array(32 * factor).fill({ type: 'x' })]))).toBe(expected)
    expect(outcomeOf(() => parseChain(padded(131_072 * factor - padded(0).length)))).toBe(expected)
  })
})

describe('whatever a file holds, only XttpsError comes out', () => {
  /** Puts a value at the place in a document that the numbers lead to. */
  function graft(document: unknown, [turn, ...rest]: number[], value: unknown): unknown {
    const names = typeof document === 'object' && document !== null ? Object.keys(document) : []
    if (turn === undefined || names.length === 0) return value
    const name = names[turn % names.length] as string
    return Object.assign(document as object, { [name]: graft(Reflect.get(document as object, name), rest, value) })
  }
  const web = { introducers: [root.root], constraints: { [root.root.identity_hash]: { permit: { ip: ['::/0'] } } } }
  const pins = { allow: [{ identity_hash: root.root.identity_hash, hosts: ['a'] }], deny: [other.root.identity_hash] }
  const rich = JSON.stringify({ version: 1, any_of: [policy, { web }, { pins, log: {} }] })
  const place = fc.array(fc.nat(), { minLength: 1, maxLength: 7 })

  test.each([
    ...kinds.map((kind) => [kind, files[kind]] as const),
    ['policy', rich] as const,
    ['policy', formatChain(root)] as const,
  ])('from a changed %s, case %#', (kind, text) => {
    const property = fc.property(place, fc.jsonValue({ maxDepth: 2 }), fc.uint8Array(), (turns, value, noise) => {
      const changed = JSON.stringify(graft(JSON.parse(text), turns, value))
      const use = () => (kind === 'certificate' ? verdict(parseChain(changed), policy) : readers[kind](changed))
      expect(outcomeOf(use)).toMatch(/^(ok|[A-Z_]+)$/)
      expect(outcomeOf(() => readers[kind](noise))).not.toBe('ok')
    })
    fc.assert(property, { seed: 1, numRuns: 300 })
  })
})
