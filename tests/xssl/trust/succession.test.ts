// Which chain may take the place of which, under each kind of policy.
import { expect, test } from 'vitest'
import { checkSuccession } from '../../../xssl/trust/succession.ts'
import { parseTrust } from '../../../xssl/trust/trust.ts'
import { validateChain } from '../../../xssl/trust/validate.ts'
import { createRoot, endorse, selfSigned } from '../../support/pki.ts'

const [acme, rotated, partner] = [await createRoot(), await createRoot(), await createRoot({ subject: 'Partner' })]
const subject = 'ann'
const ann = await (await acme.intermediate()).issue({ subject })
const sameKey = { subject, key: ann.signer }
const [renewed, rekeyed] = [await acme.issue(sameKey), await acme.issue({ subject })]
const [underRotated, ofPartner] = [await rotated.issue({ subject }), await partner.issue({ subject })]
const [own, ownAgain, ownRekeyed] = [
  await selfSigned(sameKey),
  await selfSigned(sameKey),
  await selfSigned({ subject }),
]
const introducer = await selfSigned({ subject: 'bob' })
const [met, metAgain, metRekeyed] = await Promise.all([own, ownAgain, ownRekeyed].map((id) => endorse(id, introducer)))
const metUnderAcme = await endorse(renewed, introducer)
const other = await selfSigned({ subject: 'eve' })

const pin = ({ certificate }) => ({ identity_hash: certificate.identity_hash, subject })
const roots = { roots: [[acme.root, rotated.root], partner.root] }
const pins = { pins: { allow: [ann, rekeyed, ownRekeyed].map(pin) } }
const web = { web: { introducers: [introducer.certificate] } }
const quorum = { roots: roots.roots, threshold: 2 }
const forServices = { ...roots, constraints: { [acme.root.identity_hash]: { permit: { subjects: ['service'] } } } }
const [SUBJECT, AUTHORITY, KEY] = [/another subject/, /another authority/, /must keep its key/]

function succeed(policy, old, next) {
  const trust = parseTrust({ version: 1, ...policy })
  const [from, to] = [validateChain(old, { trust }), validateChain(next, { trust })]
  return () => checkSuccession(from, to, trust)
}

test.each([
  ['the same key under another issuer of the authority', roots, ann, renewed],
  ['a new key', roots, ann, rekeyed],
  ['a new key under a rotated root', roots, ann, underRotated],
  [
    'a new key, where another branch has pins',
    { any_of: [roots, { pins: { allow: ['0'.repeat(64)] } }] },
    ann,
    rekeyed,
  ],
  ['a new key that meets a rule beside the pins', { ...roots, any_of: [pins, roots] }, ann, rekeyed],
  ['its pinned key with a first role', { any_of: [pins, roots] }, ann, await acme.issue({ ...sameKey, roles: ['a'] })],
  ['its key without the endorsement that it never needed', { any_of: [web, roots] }, metUnderAcme, renewed],
  ['its pinned key with a first quorum', { any_of: [pins, quorum] }, renewed, await endorse(renewed, partner)],
  ['a pinned key', pins, own, ownAgain],
  ['a pinned key under roots', { ...roots, ...pins }, ann, renewed],
  ['an endorsed key', web, met, metAgain],
  [
    'its key, from its authority and another introducer',
    { all_of: [{ web: { introducers: [introducer.certificate, other.certificate] } }, roots] },
    metUnderAcme,
    await endorse(renewed, other),
  ],
  ['a new key with a quorum of its own', quorum, await endorse(ann, partner), await endorse(underRotated, partner)],
])('a chain may be followed by %s', (_, policy, old, next) => {
  expect(succeed(policy, old, next)).not.toThrow()
})

test.each([
  ['another subject', roots, ann, await acme.issue({ ...sameKey, subject: 'root' }), SUBJECT],
  [
    'another subject that no pin vouches for',
    { pins: { allow: [pin(ann).identity_hash] } },
    own,
    await selfSigned({ ...sameKey, subject: 'root' }),
    SUBJECT,
  ],
  ["a partner's namesake", roots, ann, ofPartner, AUTHORITY],
  ['its own key, certified by a partner', roots, ann, await partner.issue(sameKey), AUTHORITY],
  ['a root that the policy lists apart', { roots: [acme.root, rotated.root] }, ann, underRotated, AUTHORITY],
  [
    'the root of another branch',
    { any_of: [{ roots: [acme.root] }, { roots: [partner.root] }] },
    ann,
    ofPartner,
    AUTHORITY,
  ],
  [
    'its own word, where a pin would take that',
    { any_of: [roots, pins] },
    await acme.issue({ ...sameKey, roles: ['admin'] }),
    own,
    AUTHORITY,
  ],
  [
    'a quorum in which issuer and endorser have changed places',
    quorum,
    await endorse(ann, partner),
    await endorse(await partner.issue(sameKey), acme),
    AUTHORITY,
  ],
  [
    "a partner's certificate, with the same introducer",
    { all_of: [web, roots] },
    metUnderAcme,
    await endorse(await partner.issue(sameKey), introducer),
    AUTHORITY,
  ],
  ['another pinned key of that subject', pins, own, ownRekeyed, KEY],
  ['another pinned key under roots', { ...roots, ...pins }, ann, rekeyed, KEY],
  ['another pinned key under all_of', { all_of: [roots, pins] }, ann, rekeyed, KEY],
  ['another pinned key under any_of', { ...roots, any_of: [pins, web] }, ann, rekeyed, KEY],
  [
    'another endorsed key under any_of',
    { all_of: [roots, { any_of: [pins, web] }] },
    metUnderAcme,
    await endorse(underRotated, introducer),
    KEY,
  ],
  [
    'another pinned key that a constraint shuts out',
    { any_of: [forServices, { ...roots, ...pins }] },
    ann,
    rekeyed,
    KEY,
  ],
  ['another pinned key in place of a quorum', { ...roots, any_of: [quorum, pins] }, ann, rekeyed, KEY],
  ['another key, once a pin would admit it alone', { any_of: [roots, pins] }, ann, rekeyed, KEY],
  [
    'another endorsed key in place of a quorum',
    { any_of: [quorum, { ...roots, ...web }] },
    await endorse(ann, partner),
    await endorse(rekeyed, introducer),
    KEY,
  ],
  [
    'a quorum for another key than the pinned one',
    { ...roots, any_of: [quorum, pins] },
    ann,
    await endorse(underRotated, partner),
    KEY,
  ],
  ['another endorsed key', web, met, metRekeyed, KEY],
  ['another key from an introducer', { web: { introducers: [acme.root] } }, renewed, rekeyed, KEY],
])('a chain may not be followed by %s', (_, policy, old, next, reason) => {
  expect(succeed(policy, old, next)).toThrow(reason)
})

test('a key that loses the branch which vouched for its subject is another peer', () => {
  const policy = { any_of: [web, { pins: { allow: [pin(ann).identity_hash] } }] }
  expect(succeed(policy, met, ownAgain)).toThrow(/policy gives it another subject/)
})
