import { describe, expect, test } from 'vitest'
import { type Certificate, encodeChain, fingerprint, identityHash, parseChain, validateChain } from 'xttps/xssl'
import { generateKey, SIGNATURE_ALGORITHMS } from '../../../crypto-core/signature.ts'
import { encodeKey } from '../../../xssl/certificate/keys.ts'
import { termsOf } from '../../../xssl/trust/verified.ts'
import { createRoot, DAY, forge, selfSigned } from '../../support/pki.ts'
import { errorOf, outcomeOf, verdict } from '../../support/verdict.ts'

const root = await createRoot({ url: 'http://ca.test' })
const middle = await root.intermediate()
const leaf = await middle.issue({
  subject: 'api',
  dns: ['api.test'],
  ip: ['::1'],
  roles: ['reader'],
  metadata: { rack: [7] },
})
const trust = root.trust

describe('the result', () => {
  const verified = validateChain(leaf, { trust, now: Date.now(), purpose: 'server', name: 'API.test.' })

  test('tells who the peer is, and nothing else shows in JSON', () => {
    expect(JSON.parse(JSON.stringify(verified))).toEqual({
      subject: 'api',
      fingerprint: fingerprint(leaf.certificate),
      issuers: leaf.chain.map(({ issuer_bind }) => issuer_bind.identity_hash),
      identityHash: identityHash(leaf.signer.publicKey),
      serial: leaf.certificate.serial,
      roles: ['reader'],
      dns: ['api.test'],
      ip: ['::1'],
      metadata: { rack: [7] },
      chain: leaf.chain,
      root: root.root,
    })
  })

  test('offers every link below the root for revocation, each with its verified issuer', () => {
    expect(
      termsOf(verified).entries.map(({ kind, subject, issuer, url }) => [kind, subject, issuer?.subject, url]),
    ).toEqual([
      ['certificate', 'api', 'Test Intermediate', 'http://ca.test'],
      ['certificate', 'Test Intermediate', 'Test Root', 'http://ca.test'],
      ['anchor', 'Test Root', undefined, undefined],
    ])
  })

  test('cannot be changed, or made by other means', () => {
    const parts = [
      verified,
      verified.roles,
      verified.metadata.rack,
      verified.chain,
      verified.chain[0]?.extensions,
      termsOf(verified).entries[0],
    ]
    expect(parts.map(Object.isFrozen)).not.toContain(false)
    verified.publicKey.bytes.fill(0)
    expect(verified.publicKey).toEqual(leaf.signer.publicKey)
    expect(outcomeOf(() => termsOf({ ...verified }))).toBe('INVALID_ARGUMENT')
    expect(outcomeOf(() => validateChain(leaf, { trust: { ...trust }, now: Date.now() }))).toBe('INVALID_ARGUMENT')
  })
})

describe('an altered certificate', () => {
  const otherKey = encodeKey(generateKey().publicKey)
  const changes = ({ extensions, issuer_bind }: Certificate): Record<string, [object, string]> => ({
    serial: [{ serial: '0'.repeat(32) }, 'CERT_BAD_SIGNATURE'],
    subject: [{ subject: 'admin' }, 'CERT_BAD_SIGNATURE'],
    issuer: [{ issuer: 'Other' }, 'CERT_BAD_SIGNATURE'],
    valid_from: [{ valid_from: '2000-01-01T00:00:00Z' }, 'CERT_BAD_SIGNATURE'],
    valid_to: [{ valid_to: '2999-01-01T00:00:00Z' }, 'CERT_BAD_SIGNATURE'],
    roles: [{ extensions: { ...extensions, roles: ['admin'] } }, 'CERT_BAD_SIGNATURE'],
    usage: [{ extensions: { ...extensions, usage: ['status'] } }, 'CERT_BAD_SIGNATURE'],
    revocation: [{ extensions: { ...extensions, revocation: undefined } }, 'CERT_BAD_SIGNATURE'],
    'unknown extension': [{ extensions: { ...extensions, later: 1 } }, 'CERT_BAD_SIGNATURE'],
    'issuer hash': [{ issuer_bind: { ...issuer_bind, identity_hash: '0'.repeat(64) } }, 'CERT_BAD_SIGNATURE'],
    'issuer algorithm': [{ issuer_bind: { ...issuer_bind, algorithm: 'ecdsa-p256' } }, 'CERT_BAD_SIGNATURE'],
    signature: [{ signature: root.root.signature }, 'CERT_BAD_SIGNATURE'],
    'signature length': [{ signature: 'AAAA' }, 'CERT_BAD_SIGNATURE'],
    version: [{ version: 2 }, 'CERT_MALFORMED'],
    public_key: [{ public_key: otherKey }, 'CERT_MALFORMED'],
    identity_hash: [{ identity_hash: '0'.repeat(64) }, 'CERT_MALFORMED'],
    'unknown member': [{ admin: true }, 'CERT_MALFORMED'],
  })

  test.each(Object.keys(changes(leaf.certificate)))('is refused for its %s, as leaf or intermediate', (field) => {
    for (const [index, certificate] of leaf.chain.entries()) {
      const [change, code] = changes(certificate)[field] as [object, string]
      expect(verdict({ chain: leaf.chain.with(index, { ...certificate, ...change }) }, trust)).toBe(code)
    }
  })

  test('is refused with another key and a hash to match', () => {
    const changed = { ...leaf.certificate, public_key: otherKey, identity_hash: identityHash(otherKey) }
    expect(verdict({ chain: leaf.chain.with(0, changed) }, trust)).toBe('CERT_BAD_SIGNATURE')
  })

  test('gains nothing from a valid twin with its fingerprint', () => {
    const twin = { ...leaf.certificate, signature: root.root.signature }
    expect(fingerprint(twin)).toBe(fingerprint(leaf.certificate))
    expect(verdict(leaf, trust)).toBe('ok')
    expect(verdict({ chain: [twin, ...leaf.chain] }, trust)).toBe('CERT_BAD_SIGNATURE')
    const badMiddle = { ...middle.certificate, signature: root.root.signature }
    expect(verdict({ chain: [leaf.certificate, badMiddle, middle.certificate] }, trust)).toBe('ok')
  })

  test('is refused whichever byte changed', () => {
    const bytes = encodeChain(leaf)
    for (let at = 0; at < bytes.length; at++) {
      const changed = bytes.with(at, (bytes[at] as number) ^ 1)
      expect(
        outcomeOf(() => validateChain(parseChain(changed), { trust, now: Date.now() })),
        `byte ${at}`,
      ).not.toBe('ok')
    }
  })
})

describe('a certificate that its issuer did sign', () => {
  const withKey = (key: string) => {
    const public_key = { algorithm: 'ed25519' as const, key }
    return { public_key, identity_hash: identityHash(public_key) }
  }
  const withExtensions = (more: object) => ({ extensions: { usage: ['server'], ...more } })
  test.each([
    ['an unknown extension', withExtensions({ later: 1 }), 'ok'],
    ['a known critical extension', withExtensions({ critical: ['usage', 'dns'] }), 'ok'],
    ['an unknown critical extension', withExtensions({ later: 1, critical: ['later'] }), 'UNSUPPORTED'],
    ['another name for its issuer', { issuer: 'Other' }, 'CERT_UNTRUSTED'],
    ['a key of small order', withKey(`AQ${'A'.repeat(41)}`), 'CERT_MALFORMED'],
    ['a short key', withKey('AAAA'), 'CERT_MALFORMED'],
    ['non-canonical base64url', withKey('iojj3XQJ8ZX9UtstPLpdcspnCb8dlBIb83SIAbQPb1x'), 'CERT_MALFORMED'],
    ['30 February', { valid_to: '2999-02-30T00:00:00Z' }, 'CERT_MALFORMED'],
    ['hour 24', { valid_to: '2999-02-01T24:00:00Z' }, 'CERT_MALFORMED'],
    ['an end before its start', { valid_to: '2000-01-01T00:00:00Z' }, 'CERT_MALFORMED'],
    ['a subject not in NFC', { subject: 'e\u0301' }, 'CERT_MALFORMED'],
    ['a role not in NFC', withExtensions({ roles: ['e\u0301'] }), 'CERT_MALFORMED'],
    ['a control character', { subject: 'a\x1b' }, 'CERT_MALFORMED'],
    ['usage as issuer and server', withExtensions({ usage: ['issuer', 'server'] }), 'CERT_MALFORMED'],
    ['a partial wildcard', withExtensions({ dns: ['a*.test'] }), 'CERT_MALFORMED'],
    ['an address among its DNS names', withExtensions({ dns: ['10.0.0.1'] }), 'CERT_MALFORMED'],
    ['a name among its addresses', withExtensions({ ip: ['a.test'] }), 'CERT_MALFORMED'],
    ['an unknown constraint', withExtensions({ constraints: { exclude: { roles: [] } } }), 'CERT_MALFORMED'],
    ['a wildcard constraint', withExtensions({ constraints: { exclude: { dns: ['*.test'] } } }), 'CERT_MALFORMED'],
    ['a file URL', withExtensions({ revocation: { url: 'file:///x' } }), 'CERT_MALFORMED'],
  ])('with %s', async (_, change, expected) => {
    expect(verdict({ chain: [await forge(leaf.certificate, change, middle.signer), middle.certificate] }, trust)).toBe(
      expected,
    )
  })

  test('has its names compared in their one spelling', async () => {
    const odd = await forge(leaf.certificate, withExtensions({ dns: ['API.Test.'], ip: ['0::1'] }), middle.signer)
    const verified = validateChain({ chain: [odd, middle.certificate] }, { trust, now: Date.now(), name: 'api.test' })
    expect(verified).toMatchObject({ dns: ['api.test'], ip: ['::1'] })
  })
})

describe('trust', () => {
  test('is not given to a foreign authority of the same name, even with its root attached', async () => {
    const foreign = await createRoot()
    const stranger = await foreign.issue()
    for (const chain of [stranger.chain, [...stranger.chain, foreign.root]]) {
      expect(errorOf(() => validateChain({ chain }, { trust, now: Date.now() }))).toMatchObject({
        code: 'CERT_UNTRUSTED',
        message: expect.stringContaining('the name of a trusted authority but another key'),
      })
    }
  })

  test('is not given to a self-signed peer, or across a missing intermediate', async () => {
    expect(verdict(await selfSigned(), trust)).toBe('CERT_UNTRUSTED')
    expect(verdict({ chain: [leaf.certificate] }, trust)).toBe('CERT_UNTRUSTED')
  })

  test("is not given to a certificate that merely holds the root's key", async () => {
    const copy = await forge(root.root, { extensions: { usage: ['client'] } }, generateKey())
    expect(verdict({ chain: [copy] }, trust)).toBe('CERT_UNTRUSTED')
    expect(verdict({ chain: [{ ...copy, signature: root.root.signature }] }, trust)).toBe('CERT_UNTRUSTED')
  })

  test("is not given to the root's own fields under another signature", () => {
    expect(verdict({ chain: [{ ...root.root, signature: middle.certificate.signature }] }, trust)).toBe(
      'CERT_UNTRUSTED',
    )
  })

  test('may rest on an intermediate', () => expect(verdict(leaf, [middle.certificate])).toBe('ok'))

  test.each(SIGNATURE_ALGORITHMS)('follows a chain of %s, alone and mixed with the others', async (algorithm) => {
    const top = await createRoot({ algorithm })
    for (const below of SIGNATURE_ALGORITHMS) {
      const peer = await (await top.intermediate({ algorithm: below })).issue({ algorithm })
      expect(verdict(peer, top.trust)).toBe('ok')
      expect(verdict({ chain: peer.chain.with(0, { ...peer.certificate, subject: 'x' }) }, top.trust)).toBe(
        'CERT_BAD_SIGNATURE',
      )
    }
  })
})

describe('usage and name', () => {
  test.each([
    ['client', 'ok', 'CERT_WRONG_USAGE'],
    ['server', 'CERT_WRONG_USAGE', 'ok'],
    ['issuer', 'CERT_WRONG_USAGE', 'CERT_WRONG_USAGE'],
    ['status', 'CERT_WRONG_USAGE', 'CERT_WRONG_USAGE'],
  ] as const)('a %s certificate gives %s as a client and %s as a server', async (usage, asClient, asServer) => {
    const peer = await root.issue({ usage: [usage] })
    expect([verdict(peer, trust, { purpose: 'client' }), verdict(peer, trust, { purpose: 'server' })]).toEqual([
      asClient,
      asServer,
    ])
    expect(verdict(peer, trust)).toBe('ok')
  })

  test('a root verifies, but not as a peer', () => {
    expect([verdict(root, trust), verdict(root, trust, { purpose: 'client' })]).toEqual(['ok', 'CERT_WRONG_USAGE'])
  })

  test.each(['client', 'server', 'status'] as const)('a %s certificate cannot issue', async (usage) => {
    const signer = await root.issue({ usage: [usage] })
    const issuer_bind = { algorithm: 'ed25519', identity_hash: signer.certificate.identity_hash }
    const below = await forge(leaf.certificate, { issuer: signer.certificate.subject, issuer_bind }, signer.signer)
    expect(verdict({ chain: [below, signer.certificate] }, trust)).toBe('CERT_WRONG_USAGE')
  })

  test.each(['other.test', 'api', '127.0.0.1', ''])('the host %j is not named', (name) =>
    expect(verdict(leaf, trust, { name })).toBe('CERT_NAME_MISMATCH'),
  )
})

describe('validity', () => {
  const from = Date.parse(leaf.certificate.valid_from) + 60_000
  const to = from + DAY
  const span = {
    valid_from: new Date(from).toISOString().replace('.000', ''),
    valid_to: new Date(to).toISOString().replace('.000', ''),
  }

  test.each(['leaf', 'intermediate', 'root'])('of the %s includes both of its ends, to the second', async (which) => {
    const one = parseChain([
      which === 'leaf' ? await forge(leaf.certificate, span, middle.signer) : leaf.certificate,
      which === 'intermediate' ? await forge(middle.certificate, span, root.signer) : middle.certificate,
    ])
    const roots = [which === 'root' ? await forge(root.root, span, root.signer) : root.root]
    const verdicts = [from, from - 1, to + 999, to + 1000, NaN].map((now) => verdict(one, roots, { now }))
    expect(verdicts).toEqual(['ok', 'CERT_NOT_YET_VALID', 'ok', 'CERT_EXPIRED', 'CERT_EXPIRED'])
  })
})
