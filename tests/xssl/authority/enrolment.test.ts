import fc from 'fast-check'
import { expect, test, vi } from 'vitest'
import { toBase64Url } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { generateKey } from '../../../crypto-core/signature.ts'
import { encodeKey } from '../../../xssl/certificate/keys.ts'
import { enroll } from '../../../xssl/enrolment/enroll.ts'
import { signEnrolment } from '../../../xssl/enrolment/messages.ts'
import { formatToken, newToken, parseToken, tokenKeys } from '../../../xssl/enrolment/token.ts'
import { parseTrust } from '../../../xssl/trust/trust.ts'
import { DAY, expectCode, MINUTE, setUp, validate } from './helpers.ts'

const post = async (url: string, request: object) =>
  (await fetch(`${url}/enroll`, { method: 'POST', body: JSON.stringify(request) })).json()

test.for(['ed25519', 'ml-dsa-65'] as const)(
  'a token becomes the %s certificate that it fixes, and brings the root',
  async (algorithm) => {
    const ca = await setUp()
    const { token } = await ca.authority.createToken({
      subject: 'node',
      dns: ['Node.Test'],
      roles: ['worker'],
      validFor: DAY,
    })
    const { identity, roots } = await enroll({ token, algorithm })
    expect(roots).toEqual([ca.root])
    expect(validate(identity, parseTrust(roots))).toMatchObject({
      subject: 'node',
      dns: ['node.test'],
      roles: ['worker'],
    })
    expect(identity.chain[0].public_key).toEqual(encodeKey(identity.signer.publicKey))
    expect(Date.parse(identity.chain[0].valid_to)).toBeLessThanOrEqual(Date.now() + DAY)
  },
)

test('after a lost reply the same key gets the same certificate, even late, and another key gets none', async () => {
  const ca = await setUp()
  const { token } = await ca.authority.createToken({ subject: 'node' })
  const key = generateKey()
  const losingOnce = vi.fn(fetch).mockImplementationOnce(async (...request) => {
    await fetch(...request)
    throw new TypeError('connection reset')
  })
  const { identity } = await enroll({ token, key, fetch: losingOnce })
  expect(losingOnce).toHaveBeenCalledTimes(2)
  await expectCode(enroll({ token }), 'TOKEN_INVALID', /another key/)
  ca.advance(60 * MINUTE)
  expect((await enroll({ token, key })).identity.chain).toEqual(identity.chain)
  expect((await ca.revoke('node')).revoked).toHaveLength(1)
  await expectCode(enroll({ token, key }), 'CERT_REVOKED')
})

test('what crosses the network holds no secret, and serves no other key', async () => {
  const ca = await setUp()
  const { token } = await ca.authority.createToken({ subject: 'node' })
  const keys = tokenKeys(parseToken(token))
  const [key, other] = [generateKey(), generateKey()]
  const seen = await signEnrolment(keys, key)
  expect(JSON.stringify(seen)).not.toContain(toBase64Url(parseToken(token).secret))

  const own = await signEnrolment({ serial: seen.serial, key: other }, other)
  expect(await post(ca.url, own)).toMatchObject({ code: 'TOKEN_INVALID' })
  expect(await post(ca.url, { ...own, signature: seen.signature })).toMatchObject({ code: 'TOKEN_INVALID' })
  expect(await post(ca.url, { ...seen, roles: ['admin'] })).toMatchObject({ code: 'MALFORMED' })
  const notHeld = await signEnrolment(keys, { publicKey: key.publicKey, sign: (message) => other.sign(message) })
  expect(await post(ca.url, notHeld)).toMatchObject({ code: 'CERT_KEY_NOT_PROVEN' })
  await enroll({ token, key })
})

test('a reply is refused unless it is from the pinned root, for this key and for this token', async () => {
  const [ca, namesake] = [await setUp(), await setUp()]
  const { token } = await ca.authority.createToken({ subject: 'node' })
  const key = generateKey()
  const { publicKey } = key
  const foreign = (await namesake.issue('node', { publicKey })).chain
  const answered = (chain: unknown, roots: unknown) =>
    enroll({ token, key, fetch: async () => Response.json({ version: 1, chain, roots }) })
  await expectCode(answered(foreign, [namesake.root]), 'CERT_UNTRUSTED')
  await expectCode(answered(foreign, [ca.root, namesake.root]), 'CERT_UNTRUSTED')
  await expectCode(answered((await ca.issue('node')).chain, [ca.root]), 'EVIDENCE_INVALID', /another key/)
  await expectCode(
    answered((await ca.issue('other', { publicKey })).chain, [ca.root]),
    'EVIDENCE_INVALID',
    /another token/,
  )

  const { identity } = await enroll({ token, key })
  await expectCode(answered(identity.chain, [{ ...ca.root, valid_to: '2099-01-01T00:00:00Z' }]), 'CERT_UNTRUSTED')
  expect((await answered(identity.chain, [namesake.root, ca.root])).roots).toEqual([ca.root])
  await expectCode(enroll({ token, fetch: async () => new Response(' '.repeat(2 ** 20 + 1)) }), 'LIMIT_EXCEEDED')
})

test('tokens expire, are cancelled with their subject, and are void with another pin', async () => {
  const ca = await setUp()
  const make = async (subject: string) => (await ca.authority.createToken({ subject })).token
  const [early, late, cancelled] = [await make('early'), await make('late'), await make('cancelled')]
  expect(await ca.revoke('cancelled')).toMatchObject({ revoked: [], tokens: 1 })
  await expectCode(enroll({ token: cancelled }), 'TOKEN_INVALID')
  await expectCode(enroll({ token: formatToken({ ...parseToken(early), roots: ['0'.repeat(64)] }) }), 'TOKEN_INVALID')
  ca.advance(14 * MINUTE)
  await enroll({ token: early, now: ca.now })
  ca.advance(MINUTE + 1)
  await expectCode(enroll({ token: late }), 'TOKEN_INVALID', /expired/)

  await ca.authority.createToken({ subject: 'x', expiresIn: 7 * DAY })
  for (const options of [{ expiresIn: 7 * DAY + 1 }, { expiresIn: 0 }, { dns: ['not a name'] }, { validFor: -1 }]) {
    await expectCode(ca.authority.createToken({ subject: 'x', ...options }), 'INVALID_ARGUMENT')
  }
})

test('any reply from a service ends in an error of our own', async () => {
  const token = formatToken(newToken('http://127.0.0.1:8700', ['ab'.repeat(32)]))
  const key = generateKey()
  const items = fc.array(fc.jsonValue(), { maxLength: 2 })
  const replies = fc.oneof(fc.jsonValue(), fc.record({ version: fc.constant(1), chain: items, roots: items }))
  const property = fc.asyncProperty(replies, async (reply) => {
    const error = await enroll({ token, key, fetch: async () => Response.json(reply) }).catch((thrown) => thrown)
    expect(error).toBeInstanceOf(XttpsError)
    expect(error.code).not.toBe('SERVICE_UNAVAILABLE')
  })
  await fc.assert(property, { seed: 7, numRuns: 60 })
})
