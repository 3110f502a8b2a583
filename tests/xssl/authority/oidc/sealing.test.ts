import { expect, test } from 'vitest'
import { toBase64Url } from '../../../../crypto-core/encoding.ts'
import { generateKey } from '../../../../crypto-core/signature.ts'
import { Sealing } from '../../../../xssl/authority/oidc/sealing.ts'
import { coreOf } from '../../../../xssl/authority/state/core.ts'
import { enrollWithOidc } from '../../../../xssl/enrolment/oidc/enroll.ts'
import { signTerms } from '../../../../xssl/enrolment/oidc/offer.ts'
import { parseTrust } from '../../../../xssl/trust/trust.ts'
import { DAY, expectCode, MINUTE, validate } from '../helpers.ts'
import { stage } from './stage.ts'

/** Stands between client and service: it records all, and may change the offer. */
function between(change = (offer) => offer) {
  const seen = { posted: [] as string[], text: '' }
  const tapped = async (url, init) => {
    if (url.endsWith('/oidc/enroll')) seen.posted.push(init.body)
    const response = await fetch(url, init)
    const text = await response.text()
    seen.text += `${init.body}${text}`
    const body = url.endsWith('/oidc/offer') ? JSON.stringify(await change(JSON.parse(text))) : text
    return new Response(body, { status: response.status })
  }
  return { seen, fetch: tapped }
}

test('an eavesdropper reads neither token, certificate nor refusal, and playing back enrols nothing', async () => {
  const { ca, idp, enrol } = await stage()
  const { seen, fetch: tapped } = between()
  const token = idp.token()
  const { chain } = await enrol(token, { fetch: tapped })
  await expectCode(enrol(idp.token({ team: 'secret-team' }), { fetch: tapped }), 'POLICY_NOT_MET', /secret-team/)
  const decoded = seen.text.replace(/[\w-]{40,}/g, (part) => part + Buffer.from(part, 'base64url').toString('latin1'))
  for (const secret of [...token.split('.'), 'sso/alice', 'secret-team', chain[0].public_key.key]) {
    expect(decoded).not.toContain(secret)
  }
  const post = async (body) => (await fetch(`${ca.url}/oidc/enroll`, { method: 'POST', body })).status
  const [request] = seen.posted
  expect(await post(request)).toBe(200)
  const { sealed, ...rest } = JSON.parse(request)
  const altered = sealed.slice(0, 99) + (sealed[99] === 'A' ? 'B' : 'A') + sealed.slice(100)
  expect(await post(JSON.stringify({ ...rest, sealed: altered }))).toBe(400)
  expect(await ca.authority.list()).toHaveLength(2)

  ca.advance(21 * MINUTE)
  expect(await post(request)).toBe(404)
  await enrol()
  expect(await coreOf(ca.authority).database.query('SELECT seed FROM xssl_sealing_keys')).toHaveLength(1)
})

test('nor does playing back once the record of its certificate is cleared', async () => {
  const { ca, idp, enrol } = await stage({ validFor: MINUTE })
  const tap = between()
  await enrol(idp.token({ exp: 2 ** 32 }), tap)
  ca.advance(7 * MINUTE)
  await enrol()
  expect((await fetch(`${ca.url}/oidc/enroll`, { method: 'POST', body: tap.seen.posted[0] })).status).toBe(403)
})

test('no token leaves for a key that no trusted issuer offers now', async () => {
  const { ca, idp, enrol } = await stage()
  const other = await stage()
  const key = toBase64Url(generateKey().publicKey.bytes)
  const signedBy =
    ({ chain, signer }) =>
    async ({ chain: _, signature, ...terms }) => ({ ...terms, chain, signature: await signTerms(terms, signer) })
  const signer = generateKey()
  const stolen = await ca.authority.createIntermediate({ name: 'Stolen', signer })
  await enrol(idp.token(), between(signedBy({ ...stolen, signer })))
  const denying = parseTrust({ version: 1, roots: [ca.root], pins: { deny: [stolen.certificate.identity_hash] } })
  await expectCode(enrol(idp.token(), { trust: denying }), 'CERT_UNTRUSTED', /denies/)
  expect((await ca.revoke('Stolen')).barred).toBeUndefined()
  const old = await (await fetch(`${ca.url}/oidc/offer`)).json()
  const attempt = async (change, code) => {
    const tap = between(change)
    await expectCode(enrol(idp.token(), tap), code)
    expect(tap.seen.posted).toEqual([])
  }
  await attempt((offer) => ({ ...offer, key }), 'CERT_UNTRUSTED')
  const logins = [{ name: 'x', issuer: other.idp.url, client_id: 'x', scope: 'openid' }]
  await attempt((offer) => ({ ...offer, logins }), 'CERT_UNTRUSTED')
  await attempt(async () => (await fetch(`${other.ca.url}/oidc/offer`)).json(), 'CERT_UNTRUSTED')
  await attempt(signedBy(await ca.issue('peer')), 'CERT_UNTRUSTED')
  await attempt(signedBy({ ...stolen, signer }), 'CERT_REVOKED')
  ca.advance(21 * MINUTE)
  await attempt(() => old, 'EVIDENCE_INVALID')
})

test('a key that its sender does not hold is not certified', async () => {
  const { idp, service } = await stage()
  const signer = { publicKey: generateKey().publicKey, sign: generateKey().sign }
  await expectCode(enrollWithOidc(service, idp.token(), signer), 'CERT_KEY_NOT_PROVEN')
})

test('the old trust file still enrols after a rotation, and under an intermediate', async () => {
  const { ca, enrol } = await stage()
  await ca.authority.rotateRoot()
  validate(await enrol(), ca.trust)
  const { certificate } = await ca.authority.createIntermediate({ name: 'Issuing' })
  await enrol(undefined, { trust: parseTrust([certificate]) })
  expect(validate(await enrol(), ca.trust).chain[0].issuer).toBe('Issuing')
})

test.each([
  ['bar', 'CERT_REVOKED', (authority) => authority.bar('sso/alice')],
  ['removal', 'POLICY_NOT_MET', (authority) => authority.removeProvider('sso')],
  [
    'narrower rule',
    'POLICY_NOT_MET',
    async (authority) => {
      const [{ version, ...rule }] = await authority.providers()
      await authority.addProvider({ ...rule, match: { team: 'dev' }, replace: true })
    },
  ],
])('a %s that comes while the certificate is being signed stops it', async (_, code, interfere) => {
  const key = generateKey()
  const sign = async (message) => {
    if (armed && Buffer.from(message).includes('XSSL:cert:chain')) await interfere(ca.authority)
    return key.sign(message)
  }
  let armed = false
  const { ca, enrol } = await stage({}, { signer: { publicKey: key.publicKey, sign } })
  armed = true
  await expectCode(enrol(), code)
  expect(await ca.authority.list()).toHaveLength(1)
})

test('no token leaves for an expired root, a peer that introduces, or an issuer that a nested policy denies', async () => {
  const { ca, idp, enrol } = await stage()
  const tap = between()
  const late = () => Date.parse(ca.root.valid_to) + DAY
  await expectCode(enrol(idp.token(), { ...tap, now: late }), 'CERT_UNTRUSTED', /root expired/)
  const peers = parseTrust({ version: 1, web: { introducers: [(await ca.issue('peer')).chain[0]] } })
  await expectCode(enrol(idp.token(), { ...tap, trust: peers }), 'CERT_UNTRUSTED', /names no authority/)
  const { certificate } = await ca.authority.createIntermediate({ name: 'Issuing' })
  const denying = { roots: [ca.root], pins: { deny: [certificate.identity_hash] } }
  for (const nested of [{ all_of: [denying, { roots: [ca.root] }] }, { any_of: [denying, { roots: [ca.root] }] }]) {
    const trust = parseTrust({ version: 1, ...nested })
    await expectCode(enrol(idp.token(), { ...tap, trust }), 'CERT_UNTRUSTED', /denies/)
  }
  expect(tap.seen.posted).toEqual([])
})

test('a grant is believed only if it is sealed, under the trust file, and for the key that was sent', async () => {
  const { ca, idp, enrol } = await stage()
  const other = await stage()
  const sealing = new Sealing(coreOf(ca.authority))
  const granting = ({ chain }, wrap) => ({
    async fetch(url, init) {
      if (!url.endsWith('/oidc/enroll')) return fetch(url, init)
      const request = await sealing.open(Buffer.from(init.body))
      return Response.json(wrap({ version: 1, chain, roots: [ca.root] }, request))
    },
  })
  const sealed = (grant, request) => request.sealReply(JSON.stringify(grant))
  const [ours, foreign] = [await ca.issue('bob'), await other.ca.issue('bob')]
  const bare = (grant) => grant
  await expectCode(enrol(idp.token(), granting(ours, bare)), 'EVIDENCE_INVALID', /not sealed/)
  await expectCode(enrol(idp.token(), granting(ours, sealed)), 'EVIDENCE_INVALID', /another key/)
  await expectCode(enrol(idp.token(), granting(foreign, sealed)), 'CERT_UNTRUSTED')
})
