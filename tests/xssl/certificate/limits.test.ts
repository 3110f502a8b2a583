// The limits of certificates, policies and the files that hold them.
import { describe, expect, test } from 'vitest'
import { parseChain, parseIdentity, parseRequest, parseTrust } from 'xttps/xssl'
import { generateKey } from '../../../crypto-core/signature.ts'
import { detectKind } from '../../../xssl/certificate/file-kind.ts'
import { encodeIdentity } from '../../../xssl/certificate/identity.ts'
import { normalizeHost } from '../../../xssl/certificate/names.ts'
import { createRequest } from '../../../xssl/certificate/request.ts'
import { canonicalize } from '../../../xssl/json/canonical.ts'
import { readList } from '../../../xssl/revocation/documents/list.ts'
import { holds, KIB, MIB } from '../../support/limits.ts'
import { outcome } from '../../support/mocks/world.ts'
import { createRoot } from '../../support/pki.ts'
import { outcomeOf, verdict } from '../../support/verdict.ts'

const [ca, other] = [await createRoot(), await createRoot({ subject: 'Other' })]
const leaf = await ca.issue()
const many = (count: number, make: (index: number) => unknown) => Array.from({ length: count }, (_, at) => make(at))
const hash = (index: number) => index.toString(16).padStart(64, '0')

describe('a certificate', () => {
  const ENTRIES = { dns: (at) => `h${at}.test`, ip: (at) => `10.0.${at >> 8}.${at & 255}`, roles: (at) => `r${at}` }
  const lists = Object.entries(ENTRIES).flatMap(([kind, make]) => [
    [kind, (count) => ({ [kind]: many(count, make) })],
    ...(kind === 'roles' ? ['permit'] : ['permit', 'exclude']).map((rule) => [
      `${rule}.${kind}`,
      (count) => ({ constraints: { [rule]: { [kind]: many(count, make) } } }),
    ]),
  ])
  test.each([...lists, ['critical', (count) => ({ critical: many(count, ENTRIES.roles) })]])(
    'has 256 entries in %s',
    (_, extension) =>
      holds(256, ['ok', 'CERT_MALFORMED'], (count) =>
        outcomeOf(() => parseChain({ ...ca.root, extensions: { ...ca.root.extensions, ...extension(count) } })),
      ),
  )

  test('is issued with 32 KiB of extensions, and is then valid', async () => {
    const issue = (extra: number) => ca.issue({ metadata: { a: 'x'.repeat(extra) } })
    const least = canonicalize((await issue(0)).certificate.extensions).length
    await holds(32 * KIB, ['ok', 'LIMIT_EXCEEDED'], (size) =>
      issue(size - least).then(
        (issued) => verdict(issued, ca.trust),
        (error) => error.code,
      ),
    )
  })

  test.each([
    ['a label of 63', 63, (length) => `${'a'.repeat(length)}.test`],
    ['a name of 253', 253, (length) => 'test'.padStart(length, 'abcdefgh.')],
  ])('names a host with %s characters', (_, limit, host) =>
    holds(limit, ['ok', 'INVALID_ARGUMENT'], (length) => outcomeOf(() => normalizeHost(host(length)))),
  )
})

test('an endorsement has 8 certificates', async () => {
  const [endorsement] = (await other.endorse(leaf)).attachments
  await holds(8, ['ok', 'CERT_MALFORMED'], (count) =>
    outcomeOf(() => parseChain([leaf.certificate, { ...endorsement, chain: Array(count).fill(other.root) }])),
  )
})

describe('a policy', () => {
  const roots = [ca.root]
  const parsed = (policy: object) => outcomeOf(() => parseTrust({ version: 1, ...policy }))
  const refused = expect.stringMatching(/^(POLICY_INVALID|LIMIT_EXCEEDED)$/)

  test.each([
    ['introducers', 256, (count) => ({ web: { introducers: Array(count).fill(ca.root) } })],
    ['links in a web', 8, (count) => ({ web: { introducers: roots, max_depth: count } })],
    ['branches in all_of', 16, (count) => ({ all_of: Array(count).fill({ roots }) })],
    ['branches in any_of', 16, (count) => ({ any_of: Array(count).fill({ roots }) })],
    ['witnesses', 16, (count) => ({ roots, log: { witnesses: many(count, hash) } })],
    ['allowed keys', 10_000, (count) => ({ pins: { allow: many(count, hash) } })],
    ['denied keys', 10_000, (count) => ({ roots, pins: { deny: many(count, hash) } })],
  ])('has %s up to %i', (_, limit, policy) => holds(limit, ['ok', refused], (count) => parsed(policy(count))))

  test('has a threshold up to 16', async () => {
    const authorities = await Promise.all(many(160, (at) => createRoot({ subject: `Root ${at}` })))
    await holds(16, ['ok', 'POLICY_INVALID'], (threshold) =>
      parsed({ roots: authorities.map(({ root }) => root), threshold }),
    )
  })
})

describe('a file', () => {
  test.each([
    ['certificate', parseChain, () => JSON.stringify(leaf.chain)],
    ['identity', parseIdentity, () => encodeIdentity(leaf)],
    ['request', parseRequest, async () => JSON.stringify(await createRequest({ subject: 'a' }, generateKey()))],
    ['trust', parseTrust, () => JSON.stringify(ca.root)],
  ])('of the kind %s has 1 MiB', async (_, parse, write) => {
    const text = await write()
    await holds(MIB, ['ok', 'LIMIT_EXCEEDED'], (size) => outcome(Promise.resolve(text.padEnd(size)).then(parse)))
  })

  test.for(['"', '\\', '\\"', ',[{'])('is as dense after a string that ends in %s as before it', (ending) => {
    const outcomeWith = (rest: unknown) => outcomeOf(() => readList(JSON.stringify([ending, rest])))
    expect(outcomeWith(Array(100_000).fill(0))).toBe('LIMIT_EXCEEDED')
    expect(outcomeWith(ending + ','.repeat(100_000))).toBe('EVIDENCE_INVALID')
  })

  test('of 64 MiB that would parse into gigabytes is not parsed, even to learn its kind', () => {
    const dense = Buffer.alloc(64 * MIB, ',{}')
      .fill('[', 0, 1)
      .fill(']', 64 * MIB - 1)
    expect([detectKind(dense), outcomeOf(() => readList(dense)), outcomeOf(() => readList(dense.toString()))]).toEqual([
      'unknown',
      'LIMIT_EXCEEDED',
      'LIMIT_EXCEEDED',
    ])
  })
})
