import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { parseTrust } from 'xttps/xssl'
import { createRoot } from '../../support/pki.ts'
import { verdict } from '../../support/verdict.ts'
import { setUp } from '../authority/helpers.ts'

const READERS = { permit: { roles: ['reader'] } }
const own = await createRoot({ subject: 'Own' })

test.for([true, false])('constraints outlast the root that they name, with cross-signing: %s', async (crossSign) => {
  const { authority, dir } = await setUp()
  const roots = () => JSON.parse(readFileSync(join(dir, 'root.cert.json'), 'utf8'))
  const constraints = { [[roots()].flat()[0].identity_hash]: READERS }
  for (const name of ['Second', 'Third']) {
    await authority.rotateRoot({ name, crossSign })
    await authority.retireRoot({ force: true })
    const policy = { version: 1, roots: [own.root, roots()], constraints }
    const issued = (role: string) => authority.issue({ subject: role, roles: [role] })
    expect(verdict(await issued('reader'), policy)).toBe('ok')
    expect(verdict(await issued('admin'), policy)).toBe('CERT_CONSTRAINT_VIOLATED')
    expect(verdict(await own.issue({ roles: ['admin'] }), policy)).toBe('ok')
  }
})

test("a root's word on whom it follows sets nobody free", async () => {
  const [partner, successor] = [await createRoot({ subject: 'Partner' }), await createRoot({ subject: 'Partner' })]
  const hash = partner.certificate.identity_hash
  const claimant = await createRoot({ subject: 'Claimant', metadata: { former_roots: [hash] } })
  const constraints = { [hash]: READERS, [claimant.certificate.identity_hash]: READERS }
  const policyWith = (...others) => ({ version: 1, roots: [claimant.root, ...others], constraints })
  expect(verdict(await partner.issue({ roles: ['admin'] }), policyWith(partner.root))).toBe('CERT_CONSTRAINT_VIOLATED')
  expect(() => parseTrust(policyWith(successor.root))).toThrow('Keep one entry for each authority')
  expect(verdict(await claimant.issue({ roles: ['reader'] }), policyWith())).toBe('ok')
})

test('naming a root that is listed apart neither spoils a policy nor makes a refused one pass', async () => {
  const [retired, listed] = [await createRoot({ subject: 'Retired' }), await createRoot({ subject: 'Listed' })]
  const hashOf = ({ certificate }) => certificate.identity_hash
  const naming = (subject: string, ...former: (typeof own)[]) =>
    createRoot({ subject, metadata: { former_roots: former.map(hashOf) } })
  const constraints = { [hashOf(retired)]: READERS, [hashOf(listed)]: READERS }
  const [heir, both] = [await naming('Heir', retired), await naming('Both', retired, listed)]
  const roots = [heir.root, listed.root]
  expect
    .soft(verdict(await own.issue(), { version: 1, roots: [...roots, both.root, own.root], constraints }))
    .toBe('ok')

  const withoutEntry = await naming('Without an entry', listed)
  const doubled = { ...constraints, [hashOf(heir)]: READERS }
  expect(() => parseTrust({ version: 1, roots: [...roots, withoutEntry.root], constraints: doubled })).toThrow(
    'Keep one entry for each authority',
  )
})

test('a claim to a retired root does not spoil a policy that lists its heir', async () => {
  const hash = (await createRoot({ subject: 'Retired' })).certificate.identity_hash
  const naming = (subject: string) => createRoot({ subject, metadata: { former_roots: [hash] } })
  const [heir, claimant] = [await naming('Heir'), await naming('Claimant')]
  const constraints = { [hash]: READERS, [claimant.certificate.identity_hash]: READERS }
  const policy = { version: 1, roots: [claimant.root, heir.root, own.root], constraints }
  expect(verdict(await own.issue(), policy)).toBe('ok')
  expect(verdict(await heir.issue({ roles: ['admin'] }), policy)).toBe('CERT_CONSTRAINT_VIOLATED')
})
