import { expect, test } from 'vitest'
import { parseTrust, validateChain } from 'xttps/xssl'
import { carryEndorsements } from '../../../xssl/certificate/endorsement.ts'
import { termsOf } from '../../../xssl/trust/verified.ts'
import { createRoot, DAY, endorse, forge, selfSigned, type TestIdentity } from '../../support/pki.ts'
import { revoking, verdict } from '../../support/verdict.ts'

const peer = (subject: string, more = {}) => selfSigned({ subject, ...more })
const [ann, ben] = [await peer('ann'), await peer('ben')]
const web = (more = {}) => ({
  version: 1,
  web: { introducers: [ann.certificate, ben.certificate], max_depth: 3, ...more },
})
const cat = await endorse(await peer('cat'), ann)
const dan = await endorse(await peer('dan'), cat)
const eve = await endorse(await peer('eve', { roles: ['admin'] }), dan)

test('introducers and those they vouch for are trusted, and strangers are not', async () => {
  expect([ann, cat, dan, eve].map((chain) => verdict(chain, web()))).toEqual(['ok', 'ok', 'ok', 'ok'])
  expect(verdict(await endorse(await peer('x'), await peer('ann')), web())).toBe('CERT_UNTRUSTED')
  expect(validateChain(eve, { trust: parseTrust(web()), now: Date.now() })).toMatchObject({
    roles: ['admin'],
    root: { subject: 'ann' },
    chain: [{ subject: 'eve' }, { subject: 'dan' }, { subject: 'cat' }],
  })
})

test('the depth is bounded, and is one by default', () => {
  expect([dan, eve].map((chain) => verdict(chain, web({ max_depth: 2 })))).toEqual(['ok', 'CERT_UNTRUSTED'])
  const plain = { version: 1, web: { introducers: [ann.certificate] } }
  expect([cat, dan].map((chain) => verdict(chain, plain))).toEqual(['ok', 'CERT_UNTRUSTED'])
})

test('paths that meet in any key are not independent', async () => {
  const two = web({ paths: 2 })
  expect(verdict(await endorse(dan, ben), two)).toBe('ok')
  expect(verdict(await endorse(dan, ann), two)).toBe('POLICY_NOT_MET')
  expect(verdict(await endorse(await peer('x'), await endorse(cat, ben)), two)).toBe('POLICY_NOT_MET')
})

test('independent paths are found where the first choice would block them', async () => {
  const hub = await endorse(cat, ben)
  const side = await endorse(await peer('side'), ann)
  expect(verdict(await endorse(await endorse(await peer('x'), hub), side), web({ paths: 2 }))).toBe('ok')
})

test('a clique in which all endorse all is searched to an end', async () => {
  const clique = await Promise.all(['p', 'q', 'r', 's', 't', 'u'].map((name) => peer(name)))
  const pairs = clique.flatMap((one) => clique.filter((other) => other !== one).map((other) => endorse(one, other)))
  const attachments = (await Promise.all(pairs)).flatMap((endorsed) => endorsed.attachments ?? [])
  const [first, last] = [clique[0], clique[5]] as [TestIdentity, TestIdentity]
  expect(verdict({ ...first, attachments }, web({ max_depth: 8 }))).toBe('CERT_UNTRUSTED')
  const entered = { ...first, attachments: [...attachments, ...((await endorse(last, ann)).attachments ?? [])] }
  expect(verdict(entered, web({ max_depth: 8 }))).toBe('ok')
  expect(verdict(entered, web({ max_depth: 8, paths: 2 }))).toBe('POLICY_NOT_MET')
})

test("an introducer's constraints reach all who stand behind it, whoever endorses the introducer", async () => {
  const limited = web({ constraints: { [ann.certificate.identity_hash]: { permit: { roles: ['reader'] } } } })
  expect([dan, eve].map((chain) => verdict(chain, limited))).toEqual(['ok', 'CERT_CONSTRAINT_VIOLATED'])
  const admin = await endorse(await peer('x', { roles: ['admin'] }), await endorse(ann, ben))
  expect(verdict(admin, limited)).toBe('CERT_CONSTRAINT_VIOLATED')
})

test('a peer cannot change its own claims, or lift its own constraints', async () => {
  const promoted = await peer('cat', { key: cat.signer, roles: ['admin'] })
  expect(verdict({ ...promoted, attachments: cat.attachments }, web())).toBe('CERT_UNTRUSTED')
  const bound = await endorse(await peer('bound', { constraints: { permit: {} } }), ann)
  const freed = { ...(await peer('bound', { key: bound.signer })), attachments: bound.attachments }
  expect(verdict(await endorse(await peer('x', { roles: ['admin'] }), freed), web())).toBe('CERT_UNTRUSTED')
})

test('a peer may endorse but not issue', async () => {
  const issuer_bind = { algorithm: 'ed25519', identity_hash: ann.certificate.identity_hash }
  const issued = await forge(cat.certificate, { issuer: 'ann', issuer_bind }, ann.signer)
  expect(verdict({ chain: [issued] }, web())).toBe('CERT_WRONG_USAGE')
})

test('a status key may not endorse', async () => {
  const status = await peer('ann', { key: ann.signer, usage: ['status'] })
  expect(verdict(cat, web({ introducers: [status.certificate] }))).toBe('CERT_WRONG_USAGE')
})

test('a revoked endorsement or an expired certificate anywhere breaks the path', async () => {
  for (const endorsement of eve.attachments ?? [])
    expect(verdict(eve, web(), { judge: revoking(endorsement) })).toBe('CERT_REVOKED')
  const brief = await endorse(await peer('brief', { validFor: DAY }), ann)
  const lasting = await endorse(await peer('x'), {
    ...(await peer('brief', { key: brief.signer })),
    attachments: brief.attachments,
  })
  const swapped = lasting.attachments?.map((item) => (item.issuer === 'brief' ? { ...item, chain: brief.chain } : item))
  for (const chain of [brief, { ...lasting, attachments: swapped }]) {
    expect([verdict(chain, web()), verdict(chain, web(), { now: Date.now() + 2 * DAY })]).toEqual([
      'ok',
      'CERT_EXPIRED',
    ])
  }
})

test('authorities can be peers: an endorsed root vouches for what it issues', async () => {
  const theirs = await endorse(await createRoot(), ann)
  const member = await theirs.issue()
  const chain = { chain: [...member.chain, theirs.root], attachments: theirs.attachments }
  expect([verdict(chain, web()), verdict(chain, web({ max_depth: 1 }))]).toEqual(['ok', 'CERT_UNTRUSTED'])
})

test("with roots, every peer on a path needs an authority's unrevoked certificate", async () => {
  const authority = await (await createRoot()).intermediate()
  const first = await authority.issue({ subject: 'first' })
  const second = await endorse(await authority.issue({ subject: 'second' }), first)
  const third = await endorse(await authority.issue({ subject: 'third' }), second)
  const policy = { version: 1, web: { introducers: [first.chain], max_depth: 2, roots: [authority.root] } }
  expect(verdict(third, policy)).toBe('ok')
  for (const { certificate } of [first, second, third])
    expect(verdict(third, policy, { judge: revoking(certificate) })).toBe('CERT_REVOKED')
  expect(verdict(await endorse(await peer('x'), second), policy)).toBe('CERT_UNTRUSTED')
  expect(verdict(await authority.issue(), policy)).toBe('CERT_UNTRUSTED')
})

test("an issuer's URL that the web did not verify is never offered", async () => {
  const stranger = await endorse(await peer('x', { revocationUrl: 'http://evil.test' }), ann, {
    revocationUrl: 'http://ann.test',
  })
  const { entries } = termsOf(validateChain(stranger, { trust: parseTrust(web()), now: Date.now() }))
  expect(entries.flatMap((entry) => entry.url ?? [])).toEqual(['http://ann.test'])
})

test('a renewal keeps the whole path to the introducer', async () => {
  expect(verdict(carryEndorsements(dan, await peer('dan', { key: dan.signer })), web())).toBe('ok')
})
