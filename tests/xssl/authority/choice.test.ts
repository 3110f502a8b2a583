// Which issuer signs for a token, a sign-on and an offer.

import { expect, test, vi } from 'vitest'
import type { Authority } from 'xttps/authority'
import { generateKey } from '../../../crypto-core/signature.ts'
import { enroll } from '../../../xssl/enrolment/enroll.ts'
import { fetchOffer } from '../../../xssl/enrolment/oidc/enroll.ts'
import { parseTrust } from '../../../xssl/trust/trust.ts'
import { holds } from '../../support/limits.ts'
import { expectCode, listen, setUp, writeDirectly } from './helpers.ts'
import { stage } from './oidc/stage.ts'

const READERS = { permit: { roles: ['reader'] } }
const FORBIDDEN = 'CERT_CONSTRAINT_VIOLATED'
const CHANGES = {
  'a rotation': (authority: Authority) => authority.rotateRoot(),
  'another intermediate': (authority: Authority) => authority.createIntermediate({ name: 'Production' }),
}

test.each(Object.entries(CHANGES))(
  'a rule keeps the constraints that it enrolled under through %s',
  async (_, change) => {
    const { ca, idp, rule, enrol } = await stage({ roles: ['{role}'] })
    const { authority, warnings } = await listen(ca.dir)
    await authority.createIntermediate({ name: 'Contractors', constraints: READERS })
    expect(warnings).toEqual([expect.stringMatching(/"sso" stays with "Contractors"/)])
    await authority.addProvider({ ...rule, name: 'later', roles: ['{role}'] })
    // As an earlier release stored it.
    const stored = { ...(await authority.providers())[0], issuer: undefined }
    await writeDirectly(ca.dir, "UPDATE xssl_providers SET rule = $1 WHERE name = 'sso'", [JSON.stringify(stored)])

    await change(authority)
    for (const provider of ['sso', 'later']) {
      expect((await enrol(idp.token({ role: 'reader' }), { provider })).chain[0].issuer).toBe('Contractors')
      await expectCode(enrol(idp.token({ role: 'admin' }), { provider }), FORBIDDEN)
    }
  },
)

test('a rule ends with its revoked issuer, says so, and goes on under a successor', async () => {
  const { ca, rule, enrol } = await stage()
  await ca.authority.createIntermediate({ name: 'Contractors', constraints: READERS })
  const stranded = [expect.stringMatching(/"sso" enrols nobody.*--replaces/)]
  expect((await ca.revoke('Contractors')).warnings).toEqual(stranded)
  expect((await ca.authority.status()).warnings).toEqual(stranded)
  await expectCode(enrol(), 'CERT_REVOKED')
  await expectCode(ca.authority.addProvider({ ...rule, name: 'dead', issuer: 'Contractors' }), 'CERT_REVOKED')

  await ca.authority.createIntermediate({ name: 'Next', replaces: 'Contractors' })
  expect((await enrol()).chain[0].issuer).toBe('Next')
})

test('a rule without constraints follows the active issuer', async () => {
  const { ca, enrol } = await stage()
  for (const name of ['First', 'Second']) {
    await ca.authority.createIntermediate({ name, constraints: { max_depth: 0 } })
    expect((await enrol()).chain[0].issuer).toBe(name)
  }
})

test('a narrower successor refuses a sign-on, and leaves an approved token to the old issuer', async () => {
  const { ca, idp, enrol } = await stage({ issuer: 'Acme', roles: ['admin'] })
  const [admin, reader] = await Promise.all(
    ['admin', 'reader'].map((role) => ca.authority.createToken({ subject: role, roles: [role] })),
  )
  await ca.authority.createIntermediate({ name: 'Narrow', constraints: READERS, replaces: 'Acme' })
  await expectCode(enrol(), FORBIDDEN)
  expect(await ca.authority.testProvider(idp.token())).toMatchObject([{ refusal: { code: FORBIDDEN } }])
  expect((await enroll(admin)).identity.chain[0].issuer).toBe('Acme')
  expect((await enroll(reader)).identity.chain[0].issuer).toBe('Narrow')
})

test('a token that waits moves to the next root', async () => {
  const { authority } = await setUp()
  const token = await authority.createToken({ subject: 'alice' })
  await authority.rotateRoot({ name: 'Acme 2' })
  expect((await enroll(token)).identity.chain[0].issuer).toBe('Acme 2')
})

test("a client that trusts only its rule's issuer gets that one's offer, whatever becomes of the others", async () => {
  const { ca, rule, enrol, service } = await stage()
  await ca.authority.removeProvider('sso')
  const trusts = new Map()
  for (const name of ['staff', 'builds']) {
    trusts.set(name, parseTrust([(await ca.authority.createIntermediate({ name })).certificate]))
    await ca.authority.addProvider({ ...rule, name, issuer: name })
  }
  await ca.authority.createIntermediate({ name: 'Servers' })
  for (const [provider, trust] of trusts) {
    expect((await enrol(undefined, { provider, trust })).chain[0].issuer).toBe(provider)
  }
  await ca.revoke('builds')
  expect((await enrol(undefined, { provider: 'staff' })).chain[0].issuer).toBe('staff')
  await expectCode(fetchOffer({ ...service, trust: trusts.get('builds') }), 'CERT_UNTRUSTED')
})

test('a request for an offer names up to 16 intermediates, and each issuer signs once however they alternate', async () => {
  const { ca, rule } = await stage({ issuer: 'Acme' })
  const signer = generateKey()
  const counting = { publicKey: signer.publicKey, sign: vi.fn(signer.sign.bind(signer)) }
  const { certificate } = await ca.authority.createIntermediate({ name: 'Older', signer: counting })
  await ca.authority.createIntermediate({ name: 'Newer' })
  for (const name of ['Older', 'Newer'])
    await ca.authority.addProvider({ ...rule, name: name.toLowerCase(), issuer: name })
  counting.sign.mockClear()

  await holds(16, ['Older', 'Newer'], async (count) => {
    const trusted = [...Array(count - 1).fill('0'.repeat(64)), certificate.identity_hash]
    await fetch(`${ca.url}/oidc/offer`)
    return (await (await fetch(`${ca.url}/oidc/offer?trusted=${trusted.join()}`)).json()).chain[0].subject
  })
  expect(counting.sign).toHaveBeenCalledTimes(1)
})

test("a constraint on subjects does not stop an issuer's offer", async () => {
  const { ca, enrol } = await stage({}, { constraints: { permit: { subjects: ['sso/*'] } } })
  for (const change of Object.values(CHANGES)) {
    await change(ca.authority)
    expect((await enrol()).chain[0].subject).toMatch(/^sso\//)
  }
})
