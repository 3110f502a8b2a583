import fc from 'fast-check'
import { expect, test } from 'vitest'
import { type Constraints, validateChain } from 'xttps/xssl'
import { findForeignSubject } from '../../../xssl/certificate/constraints.ts'
import type { ChainLike } from '../../../xssl/certificate/types.ts'
import { createRoot, endorse, forge } from '../../support/pki.ts'
import { verdict } from '../../support/verdict.ts'

const NO = 'CERT_CONSTRAINT_VIOLATED'
const root = await createRoot()
const team = await root.intermediate({ subject: 'Team' })

/** The oracle tries every way to share the subject out among the stars. */
function matches([head, ...rest]: string[], subject: string[]): boolean {
  if (head === undefined) return subject.length === 0
  if (head !== '*') return subject[0] === head && matches(rest, subject.slice(1))
  return matches(rest, subject) || (subject.length > 0 && matches([head, ...rest], subject.slice(1)))
}

function allows({ permit, exclude }: Constraints, subject: string) {
  const covers = (pattern: string) => matches([...pattern.normalize('NFC')], [...subject])
  return (permit?.subjects ?? ['*']).some(covers) && !(exclude?.subjects ?? []).some(covers)
}

const text = (...units: string[]) => fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength: 5 })
const subjects = text('a', 'a', 'a', 'b', 'A', '.', 'é', '😀', '*')
const scope = fc.record(
  { subjects: fc.array(text('a', 'a', 'b', '.', 'e\u0301', '😀', '*', '*', '*'), { maxLength: 3 }) },
  { requiredKeys: [] },
)
const constraints = fc.record({ permit: scope, exclude: scope }, { requiredKeys: [] })

test('patterns cover what a naive matcher says', () => {
  fc.assert(
    fc.property(constraints, subjects, (rule, subject) => !findForeignSubject(rule, subject) === allows(rule, subject)),
    { seed: 1, numRuns: 10_000 },
  )
})

test("a subject must suit the root's, the intermediate's and the policy's constraints, at signing and in a path", async () => {
  const limited = (rule: Constraints) => ({ extensions: { usage: ['issuer'], constraints: rule } })
  const seen = new Set<boolean>()
  await fc.assert(
    fc.asyncProperty(constraints, constraints, constraints, subjects, async (top, middle, imposed, subject) => {
      const anchor = await forge(root.root, limited(top), root.signer)
      const bound = await root.intermediate({ subject: 'Team', key: team.signer, constraints: middle })
      const { certificate } = await team.issue({ subject })
      const policy = { version: 1, roots: [anchor], constraints: { [anchor.identity_hash]: imposed } }
      const allowed = [top, middle, imposed].every((rule) => allows(rule, subject))
      seen.add(allowed)
      expect(verdict({ chain: [certificate, bound.certificate] }, policy)).toBe(allowed ? 'ok' : NO)
      const signing = await bound.issue({ subject }).catch((error) => error)
      expect(signing.code).toBe(allows(middle, subject) ? undefined : NO)
    }),
    { seed: 2, numRuns: 80 },
  )
  expect(seen.size).toBe(2)
})

test('issuers and status signers keep their own names, and cannot pass as peers under them', async () => {
  const lab = await root.intermediate({ constraints: { permit: { subjects: ['lab/*'] } } })
  const [below, status] = [await lab.intermediate({ subject: 'admin' }), await lab.issue({ usage: ['status'] })]
  const chains = [await below.issue({ subject: 'lab/ann' }), below, status]
  const subjectOf = (chain: ChainLike) => validateChain(chain, { trust: root.trust }).subject
  expect(chains.map(subjectOf)).toEqual(['lab/ann', below.certificate.identity_hash, status.certificate.identity_hash])
  expect(subjectOf(await lab.intermediate({ subject: 'lab/team' }))).toBe('lab/team')
  expect(verdict(below, root.trust, { purpose: 'client' })).toBe('CERT_WRONG_USAGE')
})

test('an endorser is held to its subjects', async () => {
  const other = await createRoot({ constraints: { exclude: { subjects: ['admin'] } } })
  const admin = await root.issue({ subject: 'admin' })
  await expect(other.endorse(admin)).rejects.toThrow('the excluded subject "admin"')
  const careless = { ...other, chain: [await forge(other.root, { extensions: { usage: ['issuer'] } }, other.signer)] }
  expect(verdict(await endorse(admin, careless), { version: 1, roots: [root.root, other.root], threshold: 2 })).toBe(NO)
})
