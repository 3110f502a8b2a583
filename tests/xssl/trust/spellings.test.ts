import { expect, test } from 'vitest'
import { validateChain } from 'xttps/xssl'
import { knownPeersFile } from '../../../xssl/files/known-peers.ts'
import { loadTrust } from '../../../xssl/files/load.ts'
import { createRoot } from '../../support/pki.ts'
import { outcomeOf } from '../../support/verdict.ts'
import { workspace } from '../../support/workspaces.ts'

const ca = await createRoot()
const bob = await ca.issue({ subject: 'bob', roles: ['ops'], dns: ['bob.test'], ip: ['10.0.0.1'] })
const [rootKey, bobKey] = [ca.certificate.identity_hash, bob.certificate.identity_hash]
const constrained = (constraints: object) => ({ roots: [ca.root], constraints: { [rootKey]: constraints } })
const beside = (pin: object) => ({ pins: { allow: [{ identity_hash: rootKey, ...pin }], first_use: 'new.json' } })
const [EXCLUDED, CHANGED] = ['CERT_CONSTRAINT_VIOLATED', 'KEY_CHANGED']

// Each place of a name: the verdict on bob, then the policy, the known peers and the host that is dialled.
const PLACES: Record<string, (slip: (name: string) => string) => [string, object, object?, string?]> = {
  'excluded subject': (slip) => [EXCLUDED, constrained({ exclude: { subjects: [slip('bob')] } })],
  'excluded pattern': (slip) => [EXCLUDED, constrained({ exclude: { subjects: [slip('b*')] } })],
  'excluded domain': (slip) => [EXCLUDED, constrained({ exclude: { dns: [slip('bob.test')] } })],
  'excluded range': (slip) => [EXCLUDED, constrained({ exclude: { ip: [slip('10.0.0.0/8')] } })],
  'permitted names': (slip) => [
    'ok',
    constrained({ permit: { subjects: [slip('bob')], roles: [slip('ops')], dns: ['test'], ip: ['10.0.0.0/8'] } }),
  ],
  'constrained key': (slip) => [EXCLUDED, { roots: [ca.root], constraints: { [slip(rootKey)]: { permit: {} } } }],
  'denied key': (slip) => ['KEY_DENIED', { roots: [ca.root], pins: { deny: [slip(bobKey)] } }],
  "own pin's subject": (slip) => ['ok', { pins: { allow: [{ identity_hash: bobKey, subject: slip('bob') }] } }],
  "another pin's subject": (slip) => [CHANGED, beside({ subject: slip('bob') })],
  "another pin's host": (slip) => [CHANGED, beside({ hosts: [slip('bob.test')] }), {}, 'bob.test'],
  'known subject': (slip) => [CHANGED, { pins: { first_use: 'known.json' } }, { [`subject:${slip('bob')}`]: rootKey }],
  'known host': (slip) => [
    CHANGED,
    { pins: { first_use: 'known.json' } },
    { [`host:${slip('bob.test')}`]: rootKey },
    'bob.test',
  ],
  'known-peers file': (slip) => [CHANGED, { pins: { first_use: slip('known.json') } }, { 'subject:bob': rootKey }],
}

test.for(Object.keys(PLACES))('a stray space changes no verdict: %s', async (place) => {
  const space = workspace()
  for (const blank of ['', ' ', '\u00a0', '\u3000', '\u200b', '\ufeff']) {
    for (const slip of [(name) => blank + name, (name) => name + blank]) {
      const [expected, policy, peers = {}, name] = PLACES[place](slip)
      space.write('known.json', JSON.stringify({ version: 1, peers }))
      space.write('policy.json', JSON.stringify({ version: 1, ...policy }))
      const outcome = await loadTrust(space.path('policy.json')).then(
        (trust) => outcomeOf(() => validateChain(bob, { trust, name })),
        // In a hash or an address, a character that is no white space is refused with its place.
        ({ code }) => (blank === '\u200b' && code === 'POLICY_INVALID' ? expected : code),
      )
      expect(outcome, JSON.stringify(slip('name'))).toBe(expected)
    }
  }
})

test('a subject that does end in a space is still excluded, and keeps its own entry', async () => {
  const space = workspace()
  space.write('policy.json', JSON.stringify({ version: 1, ...constrained({ exclude: { subjects: ['bob '] } }) }))
  const [trust, spaced] = [await loadTrust(space.path('policy.json')), await ca.issue({ subject: 'bob ' })]
  expect(outcomeOf(() => validateChain(spaced, { trust }))).toBe(EXCLUDED)
  const peers = { 'subject:bob': bobKey, 'subject:bob ': rootKey }
  space.write('known.json', JSON.stringify({ version: 1, peers }))
  const known = knownPeersFile(space.path('known.json'))
  await known.add('subject:eve', bobKey)
  expect(Object.keys(peers).map(known.get)).toEqual([bobKey, rootKey])
  expect(JSON.parse(space.read('known.json')).peers).toMatchObject(peers)
})
