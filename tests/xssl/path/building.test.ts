import { describe, expect, test, vi } from 'vitest'
import { type Certificate, parseChain, parseTrust, validateChain } from 'xttps/xssl'
import { verify } from '../../../crypto-core/signature.ts'
import { checkValidity, evaluate } from '../../../xssl/path/condition.ts'
import { presentedEntries } from '../../../xssl/trust/presented.ts'
import { validateWithRevocation } from '../../../xssl/trust/validate.ts'
import { termsOf } from '../../../xssl/trust/verified.ts'
import { createRoot, DAY, forge } from '../../support/pki.ts'
import { revoking, verdict } from '../../support/verdict.ts'

vi.mock('../../../crypto-core/signature.ts', async (load) => {
  const actual = await load<typeof import('../../../crypto-core/signature.ts')>()
  return { ...actual, verify: vi.fn(actual.verify) }
})

/** The verdict, and how many signatures were checked to reach it. */
function counted(run: () => string): [string, number] {
  vi.mocked(verify).mockClear()
  return [run(), vi.mocked(verify).mock.calls.length]
}

const root = await createRoot({ subject: 'One', url: 'http://one.test' })
const other = await createRoot({ subject: 'Two', url: 'http://two.test' })
const middle = await root.intermediate()
const cross = await other.intermediate({ key: middle.signer, validFor: 10 * DAY })
const leaf = await middle.issue()
const PAST = { valid_from: '2001-01-01T00:00:00Z', valid_to: '2002-01-01T00:00:00Z' }

describe('alternatives', () => {
  test('intermediates come in any order, among extras', async () => {
    const deep = await (await middle.intermediate({ subject: 'Deep' })).issue()
    const [own, first, second] = deep.chain as [Certificate, Certificate, Certificate]
    const chain = [own, other.root, second, root.root, leaf.certificate, first, second]
    expect(validateChain({ chain }, { trust: root.trust, now: Date.now() }).chain).toEqual(deep.chain)
  })

  test('an expired root beside a valid one does no harm, in either order', async () => {
    const sameKey = await forge(root.root, PAST, root.signer)
    const sameName = await forge(other.root, { ...PAST, subject: 'One', issuer: 'One' }, other.signer)
    for (const expired of [sameKey, sameName]) {
      expect([verdict(leaf, [expired, root.root]), verdict(leaf, [root.root, expired])]).toEqual(['ok', 'ok'])
    }
    expect(verdict(leaf, [sameKey, other.root])).toBe('CERT_EXPIRED')
  })

  test('a presented copy of the root replaces neither its dates nor its constraints', async () => {
    const limited = await forge(
      root.root,
      { extensions: { usage: ['issuer'], constraints: { max_depth: 0 } } },
      root.signer,
    )
    const chain = [...leaf.chain, root.root]
    expect(verdict({ chain }, [await forge(root.root, PAST, root.signer)])).toBe('CERT_EXPIRED')
    expect(verdict({ chain }, [limited])).toBe('CERT_CONSTRAINT_VIOLATED')
  })

  test.each([
    ['expired', PAST],
    ['misnamed', { subject: 'Other' }],
    ['constrained', { extensions: { usage: ['issuer'], constraints: { permit: {} } } }],
    ['not an issuer', { extensions: { usage: ['client'] } }],
    ['not understood', { extensions: { usage: ['issuer'], critical: ['later'] } }],
  ])('an intermediate that is %s gives way to a sound one, in either order', async (_, change) => {
    const { certificate } = await middle.issue({ roles: ['reader'] })
    const bad = await forge(middle.certificate, change, root.signer)
    expect(verdict({ chain: [certificate, bad] }, root.trust)).not.toBe('ok')
    expect(verdict({ chain: [certificate, bad, middle.certificate] }, root.trust)).toBe('ok')
    expect(verdict({ chain: [certificate, middle.certificate, bad] }, root.trust)).toBe('ok')
  })

  test('a new root cross-signed by the old is trusted by holders of either', async () => {
    const bridged = await (await root.intermediate({ subject: 'Two', key: other.signer })).issue()
    const expired = await forge(other.root, PAST, other.signer)
    for (const roots of [[root.root], [other.root], [expired, root.root]]) expect(verdict(bridged, roots)).toBe('ok')
  })
})

describe('a cross-signed chain', () => {
  const chain = [leaf.certificate, middle.certificate, cross.certificate]
  const trust = parseTrust([root.root, other.root])
  const now = Date.now()
  const { condition } = termsOf(validateChain({ chain }, { trust, now }))

  test('stands while one path does', () => {
    expect(evaluate(condition, revoking(middle.certificate))).toBeUndefined()
    expect(evaluate(condition, (entry) => checkValidity(entry, now + 20 * DAY))).toBeUndefined()
    expect(evaluate(condition, revoking(middle.certificate, cross.certificate))?.code).toBe('CERT_REVOKED')
    expect(evaluate(condition, revoking(leaf.certificate))?.code).toBe('CERT_REVOKED')
  })

  test('reports the root of a path that stands', () => {
    expect(validateWithRevocation({ chain }, { trust, now }, revoking(middle.certificate)).root).toEqual(other.root)
  })

  test('offers no URL from a path that was not verified', () => {
    const forged = {
      ...cross.certificate,
      extensions: { usage: ['issuer' as const], revocation: { url: 'http://evil.test' } },
    }
    const asked: unknown[] = []
    const judge = ({ url }: { url: unknown }) => void asked.push(url)
    const { entries } = termsOf(
      validateWithRevocation({ chain: [leaf.certificate, forged, middle.certificate] }, { trust, now }, judge),
    )
    expect(new Set([...asked, ...entries.map((entry) => entry.url)])).toEqual(new Set(['http://one.test', undefined]))
  })

  test("is, as one's own, usable while one path is, whether or not its roots are known", async () => {
    for (const known of [trust, (await createRoot()).trust]) {
      const own = presentedEntries({ chain }, known)
      const lost = (...revoked: Certificate[]) =>
        evaluate(own.condition, (entry) => revoking(...revoked)({ ...entry, issuer: root.root }))?.code
      expect(own.entries.map((entry) => entry.serial)).toEqual(chain.map((certificate) => certificate.serial))
      expect([lost(cross.certificate), lost(cross.certificate, middle.certificate)]).toEqual([
        undefined,
        'CERT_REVOKED',
      ])
    }
  })
})

describe('bounded work', () => {
  test('a cycle ends, with or without a way out', async () => {
    const second = await middle.intermediate({ subject: 'Second' })
    const back = await second.intermediate({ key: middle.signer })
    const cycle = [leaf.certificate, back.certificate, second.certificate]
    expect(verdict({ chain: cycle }, root.trust)).toBe('CERT_UNTRUSTED')
    expect(verdict({ chain: [...cycle, middle.certificate] }, root.trust)).toBe('ok')
  })

  test('the longest chain allowed validates, and costs no signature the second time', async () => {
    let issuer = root
    for (let depth = 0; depth < 7; depth++) issuer = await issuer.intermediate({ subject: `Level ${depth}` })
    const chain = parseChain((await issuer.issue()).chain)
    expect(counted(() => verdict(chain, root.trust))).toEqual(['ok', 8])
    expect(counted(() => verdict(chain, root.trust))).toEqual(['ok', 0])
    expect(verdict(chain, root.trust, { now: Date.now() + 100 * DAY })).toBe('CERT_EXPIRED')
  })

  /** A leaf under `depth` issuers of `width` certificates each: width ** depth paths. */
  async function lattice(width: number, depth: number) {
    const issuers: Certificate[] = []
    let issuer = other
    for (let level = 0; level < depth; level++) {
      const above = issuer
      issuer = await above.intermediate({ subject: `Level ${level}` })
      issuers.push(issuer.certificate)
      for (let copy = 1; copy < width; copy++) {
        issuers.push(await forge(issuer.certificate, { serial: String(copy).padStart(32, '0') }, above.signer))
      }
    }
    return parseChain([(await issuer.issue()).certificate, ...issuers], { maxCertificates: 200 })
  }

  test('ten million paths to nowhere are refused without checking a signature', async () => {
    const chain = await lattice(10, 7)
    expect(counted(() => verdict(chain, root.trust))).toEqual(['LIMIT_EXCEEDED', 0])
  })

  test('a flood of paths to a root is cut short, and those found still count', async () => {
    const chain = await lattice(150, 1)
    expect(counted(() => verdict(chain, other.trust))).toEqual(['ok', 64])
  })
})
